"""No money goes to circuits that can return only noise, or to a fit that cannot end."""

import json
import re

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.datasets import load_wine

from qsfa_pl import DirectClassifier, TemporalQSFA
from qsfa_pl.backends import Backend, BudgetError, SharedBudget, with_profile
from qsfa_pl.errors import TooLargeError
from tests.backends.circuits import coins, ladder, tilted

DEEP = ladder(700, 700)


def test_noise_is_refused_unless_a_profile_lifts_the_limit(service):
    with pytest.raises(TooLargeError, match=r"only noise.* 700 two-qubit") as refusal:
        Backend("ionq.forte", max_cost=20).probs([coins, DEEP], 100)
    assert not service.tasks
    allowed = int(re.search(r"allows about (\d+) gates", str(refusal.value))[1])
    Backend("ionq.forte", max_cost=10).probs([ladder(allowed - 2, allowed - 2)], 100)
    Backend(with_profile("ionq.forte", limits={"min_fidelity": 0}), max_cost=10).probs([DEEP], 100)
    assert len(service.tasks) == 2


def test_few_shots_need_a_higher_fidelity(service):
    faint = ladder(380, 380)
    assert 0.02 < Backend("ionq.forte").quote([faint], 100).fidelity < 0.03
    with pytest.raises(TooLargeError, match=r"These shots need 0\.05") as refusal:
        Backend("ionq.forte", max_cost=100).probs([faint], 100)
    enough = int(re.search(r"at least (\d+) shots", str(refusal.value))[1])
    Backend("ionq.forte", max_cost=100).probs([faint], enough)
    assert len(service.tasks) == 1


def test_shots_that_come_in_stages_count_together():
    X, y = load_wine(return_X_y=True)
    model = DirectClassifier(device="iqm.garnet", degree=1, n_pca=3, depth=9, shots=30)
    with pytest.raises(BudgetError, match="only noise") as refusal:
        model.set_params(adaptive=True).fit(X, y).predict(X[:1])
    enough = int(re.search(r"at least ([\d,]+) shots", str(refusal.value))[1].replace(",", ""))
    with pytest.raises(BudgetError) as refusal:
        model.set_params(shots=enough).predict(X[:1])
    assert "noise" not in str(refusal.value)


@pytest.mark.parametrize(("features", "classes", "depth"), [(3, 3, 7), (7, 8, 5)])
def test_the_circuits_that_gain_under_noise_are_allowed(features, classes, depth):
    """Those of docs/results/noise.md, even by the figures of Kingston, which is behind Boston."""
    X = np.random.default_rng(0).normal(size=(200, features))
    model = DirectClassifier(degree=1, depth=depth, device="ibm.hardware", shots=4000)
    with pytest.raises(BudgetError) as refusal:
        model.fit(X, np.arange(200) % classes).predict(X[:1])
    assert "noise" not in str(refusal.value)


def test_a_job_of_several_calls_is_refused_by_its_last(service):
    backend = Backend("ionq.forte", max_cost=100)
    backend.require_budget(lambda: backend.quote([coins, DEEP], 100))
    with pytest.raises(TooLargeError, match="only noise"):
        backend.probs([coins], 100)
    assert not service.tasks


def test_noise_that_was_paid_for_is_still_delivered(service, journal):
    lifted = with_profile("ionq.forte", limits={"min_fidelity": 0})
    first = Backend(lifted, max_cost=10, journal=journal).probs([DEEP], 100)
    np.testing.assert_array_equal(
        Backend("forte", max_cost=10, journal=journal).probs([DEEP], 100), first
    )


def test_the_settings_in_a_refusal_fit_the_machine(service):
    X, y = load_wine(return_X_y=True)
    model = DirectClassifier(device="iqm.garnet", shots=100).fit(X, y)
    with pytest.raises(BudgetError, match="only noise"):
        model.predict(X[:1])
    with pytest.raises(TooLargeError, match="would fit") as refusal:
        model.set_params(max_cost=1).predict(X[:1])
    advised = {key: int(n) for key, n in re.findall(r"(\w+)=(\d+)", str(refusal.value))}
    assert model.set_params(**advised).fit(X, y).quote(X[:1]).fidelity >= 0.05
    assert not service.tasks


@pytest.mark.parametrize("error", [0.0005, 0.1])
def test_brakets_live_calibration_outranks_the_profile(service, braket_dir, error):
    live = json.loads((braket_dir / "iqm_garnet.json").read_text())
    for coupler in live["standardized"]["twoQubitProperties"].values():
        coupler["twoQubitGateFidelity"][0]["fidelity"] = 1 - error
    service.edit = lambda document: document.update(
        paradigm=live["paradigm"], standardized=live["standardized"]
    )
    backend, circuit = (
        Backend("iqm.garnet", max_cost=10),
        ladder(1500, 1500) if error < 0.1 else ladder(50, 50),
    )
    assert (backend.quote([circuit], 100).fidelity > 0.01) == (error == 0.1)
    if error == 0.1:
        with pytest.raises(TooLargeError, match="only noise"):
            backend.probs([circuit], 100)
    else:
        backend.probs([circuit], 100)
    assert len(service.tasks) == (error < 0.1)


def test_ionqs_live_calibration_outranks_the_profile(ionq):
    ionq.fidelity = {"2q": {"median": 0.9}, "spam": {"mean": 0.99}}
    backend = Backend("ionq.qpu", max_cost=100)
    assert backend.quote([ladder(50, 50)], 100).fidelity > 0.5
    with pytest.raises(TooLargeError, match="only noise"):
        backend.probs([ladder(50, 50)], 100)
    assert backend.quote([ladder(50, 50)], 100).fidelity == pytest.approx(0.875**50, rel=0.05)
    assert not ionq.tasks


def test_a_machine_without_figures_has_no_fidelity_and_is_not_refused():
    backend = Backend(with_profile("default.qubit", kind="hardware", price={"task": 1}), max_cost=1)
    assert "fidelity unknown" in str(backend.quote([DEEP], 10))
    backend.probs([DEEP], 10)


def test_a_fit_whose_later_circuits_are_too_long_is_refused_before_its_first():
    noise = np.random.default_rng(0).normal(size=(2, 3000))
    # The two timescales are close, so the search must narrow its step.
    series = np.column_stack(
        [lfilter([1], [1, -m], row) for m, row in zip((0.9, 0.8), noise, strict=True)]
    )

    def fit(gates, budget):
        device = with_profile("lightning.qubit", price={"task": 1}, limits={"gates": gates})
        TemporalQSFA(1, device=device, epsilon=0.2, max_cost=budget).fit(series)

    with pytest.raises(TooLargeError) as first:
        fit(10, 1000)
    enough_at_first = int(re.search(r"needs ([\d,]+)", str(first.value))[1].replace(",", ""))
    with pytest.raises(TooLargeError, match="needs"):
        fit(enough_at_first, budget := SharedBudget(1000))
    assert budget.spent == 0


def test_a_later_refusal_tells_of_the_bill(service):
    backend = Backend("ionq.forte", max_cost=100)
    backend.probs([coins], 100)
    with pytest.raises(TooLargeError, match=r"takes 2,000.*have cost \$8\.30") as refusal:
        backend.probs([ladder(1001, 1001)], 100)
    assert "othing was sent" not in str(refusal.value)


def test_the_results_of_another_job_cost_this_one_nothing(service, journal):
    Backend("iqm.garnet", max_cost=1, journal=journal).probs([tilted(np.array([0.1, 0.2]))], 100)
    circuits = [tilted(np.array([0.1, 0.2, 0.3]))]
    backend = Backend(
        "garnet", max_cost=Backend("garnet").quote(circuits, 100).cost, journal=journal
    )
    backend.probs(circuits, 100)
    assert backend.usage.cost == pytest.approx(0.30 + 100 * 0.00145)
    assert "1 of 2 tasks from the journal" in backend.usage.method
