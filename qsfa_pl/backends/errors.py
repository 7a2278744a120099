"""What can go wrong between a circuit and a device's answer."""


class BudgetError(ValueError):
    """A paid device has no budget, or the work would exceed it."""


class TaskError(RuntimeError):
    """A device could not be reached, or a task on it failed. Recorded results are kept."""


def one_line(error: BaseException) -> str:
    """Another library's error, short enough to quote inside one of ours."""
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
