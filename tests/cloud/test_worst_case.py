"""Algorithms that choose their circuits as they go are refused whole, or run to their end."""

import re
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from qsfa_pl import QSFA, estimate_norm
from qsfa_pl.backends import BudgetError
from qsfa_pl.circuits import threshold
from qsfa_pl.circuits.readout import amplitude
from qsfa_pl.templates import QRAMBlockEncode

ROWS, LABELS = np.array([[1.1, 1], [0.9, -1], [-1.1, 1], [-0.9, -1]]), [0, 0, 1, 1]


def asked_for(job):
    """The budget that the job's refusal names."""
    with pytest.raises(BudgetError, match="worst case") as refusal:
        job()
    return float(re.search(r"to \$([\d,.]+),", str(refusal.value))[1].replace(",", ""))


@pytest.mark.parametrize("step", [{}, {"theta": 0.3, "delta": 4}])
def test_a_fit_is_refused_whole_on_a_paid_device(service, step):
    model = QSFA(device="iqm.garnet", shots=20_000, epsilon=0.2, max_cost=100, **step)
    assert asked_for(lambda: model.fit(ROWS, LABELS)) > 100  # one circuit costs $29.30
    assert service.calls == 0


@pytest.mark.parametrize("construction", ["nested", "polar"])
@pytest.mark.parametrize("shots", [None, 5000])
@pytest.mark.parametrize("step", [{}, {"theta": 0.3, "delta": 3}, {"weighting": "slowness"}])
def test_a_fit_runs_no_more_circuits_than_were_quoted(write_profile, construction, shots, step):
    settings = {"construction": construction, "shots": shots, "random_state": 0, **step}
    dollar_each = write_profile('device = "default.qubit"\nprice.task = 1')
    most = asked_for(lambda: QSFA(device=dollar_each, max_cost=0, **settings).fit(ROWS, LABELS))
    assert QSFA(**settings).fit(ROWS, LABELS).fit_report_.circuits <= most


def test_a_paid_fit_ends_within_the_budget_that_it_asked_for(write_profile):
    device = write_profile('device = "lightning.qubit"\nprice.task = 1')
    model = QSFA(device=device, epsilon=0.2, theta=0.3, delta=4, max_cost=3)
    most = asked_for(lambda: model.fit(ROWS, LABELS))
    assert 3 < model.set_params(max_cost=most).fit(ROWS, LABELS).fit_report_.cost <= most


@pytest.mark.parametrize(
    ("cloud", "device"), [("service", "ionq.forte"), ("ibm", "ibm.hardware"), ("ionq", "ionq.qpu")]
)
def test_a_norm_is_refused_whole_or_estimated(request, cloud, device):
    cloud = request.getfixturevalue(cloud)
    norm = partial(estimate_norm, QRAMBlockEncode([[3, 0], [0, 4]]), [1, 1], 0.1, device=device)
    budget = asked_for(partial(norm, max_cost=30))  # which pays for the first circuit
    assert not cloud.tasks
    assert norm(max_cost=budget) == pytest.approx(5, rel=0.1)
    assert cloud.bill <= budget


@pytest.mark.parametrize("polar", [False, True])
def test_no_answers_keep_the_search_going_beyond_its_bound(polar):
    rng, longest = np.random.default_rng(0), 0
    widen = partial(threshold.whole_gap, ceiling=np.inf) if polar else None
    for _ in range(2000):
        # A run of one answer, then noise, and from some point on always the wanted count.
        answers = [*rng.choice([0, 2], 1).repeat(rng.integers(22)), *rng.integers(3, size=30)]
        answers = [*answers[: rng.integers(len(answers))], *[1] * 1000]
        left = iter(answers)
        with suppress(RuntimeError):
            threshold.find_threshold(lambda low, high, left=left: next(left), 1, None, widen)
        longest = max(longest, len(answers) - len(list(left)))
    bound = threshold.most_counts(threshold.MOST_GAP_COUNTS) if polar else threshold.most_counts()
    assert bound / 3 < longest <= bound


@pytest.mark.parametrize("shots", [20, 5000])
def test_amplified_sampling_keeps_its_bound(shots):
    rng = np.random.default_rng(0)
    for success in [0, *np.geomspace(1e-9, 1, 50)]:
        runs = []

        def successes(rounds, runs=runs, angle=np.arcsin(np.sqrt(success))):  # noqa: B008
            runs.append(rounds)
            return rng.binomial(shots, np.sin((2 * rounds + 1) * angle) ** 2, 1) / shots

        amplitude.sample_amplified(successes, shots, 1e-6)
        assert len(runs) <= amplitude.most_runs(1e-6)


@pytest.mark.parametrize("eta", [0.3, 0.01])
def test_amplitude_estimation_keeps_its_bound(eta):
    rng = np.random.default_rng(0)
    for angle in [*np.geomspace(1e-3, np.pi / 2, 15), np.pi / 4, np.pi / 6]:
        ran = []

        def frequency(chosen, rounds, shots, ran=ran, angle=angle):
            ran.append(rounds[0])
            return rng.binomial(shots, np.sin((2 * rounds + 1) * angle) ** 2) / shots

        amplitude.AmplitudeEstimate((1,), frequency).relative(eta)
        levels = amplitude.most_steps(np.sin(angle), eta, amplitude.SHOTS)
        allowed = [rounds for rounds, steps in levels for _ in range(steps)]
        assert len(ran) <= len(allowed)
        assert all(np.sort(ran)[::-1] <= allowed[: len(ran)])
