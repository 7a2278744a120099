"""What the stand-ins for the three paid services have in common."""

import json


class Cloud:
    """A service's own record of what it ran and billed.

    `fates` maps a task's number to what becomes of it. Every service knows FAILED, CANCELLED, SLOW
    (it keeps the client waiting, and takes longer where time is billed) and VANISHED (it ran and
    was billed, but the service has forgotten it). `hook(moment, number)` is called "before" and
    "after" a task is created, at each "poll" of its status, and at each "fetch" of its outcome.

    A subclass has `tasks`, oldest first, and gives each one's `cost` and `circuits`.
    """

    def __init__(self):
        self.fates, self.polls = {}, {}
        self.hook = lambda moment, number: None

    @property
    def bill(self):
        return sum(map(self.cost, range(len(self.tasks))))

    def is_known(self, number):
        return self.fates.get(number) != "VANISHED"

    def has_result(self, number):
        return self.fates.get(number) not in ("FAILED", "CANCELLED", "VANISHED")

    def is_running(self, number):
        """Answer one poll. A slow task ends at the third."""
        self.hook("poll", number)
        self.polls[number] = self.polls.get(number, 0) + 1
        return self.fates.get(number) == "SLOW" and self.polls[number] < 3

    def raise_at(self, moment, number, error):
        """Raise `error` the first time that the moment comes for that task."""
        pending = [error]

        def hook(*now):
            if now == (moment, number) and pending:
                raise pending.pop()

        self.hook = hook


def as_version_1(journal):
    """Leave in a journal only what version 1 recorded."""
    header, *events = map(json.loads, journal.read_text().splitlines())
    later = ("place", "time", "job", "sketches", "qubits")
    events = [{k: v for k, v in event.items() if k not in later} for event in events]
    journal.write_text("".join(f"{json.dumps(e)}\n" for e in [{**header, "version": 1}, *events]))
