"""Amplification, votes and their count, on circuits whose amplitudes are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from qsfa_pl.backends.backend import Backend
from qsfa_pl.direct.votes import Aim, Plan, Poll, ScoreCircuit
from qsfa_pl.templates import ClassScores, QRAMBlockEncode
from tests.direct_oracles import filtered_least_squares, with_ones
from tests.oracles import blobs

# The point [a, b, c] has the amplitudes [a, b] / sqrt(2) over its length.
KEEPS_TWO = QRAMBlockEncode(np.eye(2, 3))


class Recorder:
    """Adds up shots times calls from the tapes that the emulator is given."""

    def __init__(self):
        self.backend, self.preparations = Backend("qsfa.emulator", seed=0), 0

    def probs(self, circuits, shots, about=None):
        for circuit in circuits:
            tape = self.backend.qnode(circuit, shots).construct((), {})
            calls = 2 * getattr(tape[0], "rounds", 0) + 1
            self.preparations += shots * calls * tape.batch_size
        return self.backend.probs(circuits, shots)


def poll_for(point, n, aim=None):
    runner, circuit = Recorder(), ScoreCircuit(KEEPS_TWO, read_out=True)
    return Poll(runner, circuit, np.tile(point, (n, 1)), aim, 0), runner


@pytest.mark.parametrize("device", ["qsfa.emulator", "lightning.qubit"])
@pytest.mark.parametrize("rounds", [0, 2])
def test_both_readouts_give_the_amplified_scores(device, rounds):
    X, y = blobs(sizes=(2, 5, 3), d=2)
    X = with_ones(X)
    op = ClassScores(X, y, depth=5)
    amplitudes = X @ filtered_least_squares(X, y, 5).T / op.normalisation
    squares = amplitudes**2 / (X * X).sum(axis=1, keepdims=True)
    success = squares.sum(axis=1, keepdims=True)
    expected = squares / success * np.sin((2 * rounds + 1) * np.arcsin(np.sqrt(success))) ** 2
    circuit = ScoreCircuit(op, read_out=device == "qsfa.emulator")
    aim = SimpleNamespace(rounds=lambda chosen: np.full(len(chosen), rounds))
    found = Poll(Backend(device), circuit, X, aim, 0).exactly()
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("wrong_by", [1, 2.7, 1 / 100], ids=["right", "turned too far", "tiny"])
@pytest.mark.parametrize(("shots", "adaptive"), [(1000, False), (100, True)])
def test_points_get_votes_whatever_was_expected_and_all_shots_count(wrong_by, shots, adaptive):
    amplitude = 0.01 * wrong_by
    poll, runner = poll_for([0.1, 1, 1 / (amplitude * np.sqrt(2))], 100, Aim(np.full(100, 0.01)))
    plan = Plan(shots, adaptive, amplified=True, fewest=1, is_free=False)
    votes = poll.sampled(plan)
    assert (votes.sum(axis=1) >= plan.quorum).all()
    assert (votes.argmax(axis=1) == 1).all()
    assert poll.preparations == runner.preparations
    # No amplification gets a vote for under 1.38 / amplitude calls on average.
    assert 1.25 < poll.preparations / votes.sum() * amplitude < (1.6 if wrong_by == 1 else 12)


def test_adaptive_stopping_spends_shots_where_classes_are_close():
    plan, spent = Plan(400, adaptive=True, amplified=False, fewest=1, is_free=False), {}
    for odds in (2, 100):
        poll, _ = poll_for([1, np.sqrt(odds), 0], 1000)
        votes = poll.sampled(plan)
        assert (votes.argmax(axis=1) == 1).mean() > 0.99
        spent[odds] = votes.sum(axis=1).mean()
    # At odds of 2, a lead of sqrt(6) standard errors takes 6 * 3**2 votes; unopposed, 6.
    assert 40 < spent[2] < 80
    assert 6 <= spent[100] < 8


@pytest.mark.parametrize("shots", [1, 7, 64, 100, 150, 1000])
@pytest.mark.parametrize("fewest", [0, 1, 100])
def test_stages_spend_the_shots_in_runs_that_the_device_takes(shots, fewest):
    stages = Plan(shots, adaptive=True, amplified=True, fewest=fewest, is_free=False).stages
    assert sum(stages) == shots
    assert min(stages) >= max(1, min(fewest, shots))


def noise_among(votes, n_outcomes):
    poll = Poll(None, SimpleNamespace(scores=KEEPS_TWO, n_outcomes=n_outcomes), votes, None, 0)
    poll.votes, poll.shots = np.array(votes), np.full(len(votes), 1000)
    return poll.are_noise()


def test_a_clear_leader_or_another_total_is_no_noise():
    votes = [[7, 4, 3, 3, 3, 3, 2, 2, 2, 2], [15, *[2] * 9], [9] * 10, [1, *[0] * 9]]
    assert noise_among(votes, 512).tolist() == [True, False, False, False]  # noise gives 20


def test_pure_noise_is_nearly_always_recognised():
    outcomes = np.random.default_rng(0).multinomial(1000, np.full(64, 1 / 64), size=2000)
    assert noise_among(outcomes[:, :3], 64).mean() > 0.997
