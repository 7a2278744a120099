"""The cost of measuring slow features, against the circuits that the emulator runs."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.datasets import load_wine
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from qsfa_pl import QSFA, DirectClassifier, save
from qsfa_pl.analysis import estimate_resources
from qsfa_pl.emulator import Emulator
from qsfa_pl.errors import IgnoredSettingWarning
from qsfa_pl.series.monitor import SlowMonitor
from qsfa_pl.series.temporal import TemporalQSFA
from tests.analysis.test_resources import command, templates_in, two_clusters

NOISE = np.random.default_rng(0).normal(size=(2000, 2))
SERIES = np.column_stack([lfilter([0.3], [1, -0.95], NOISE[:, 0]), NOISE[:, 1]]) @ [[1, 1], [1, -2]]


def test_the_total_is_what_the_read_out_queries(monkeypatch):
    model = TemporalQSFA(1, epsilon=0.1, theta=0.5, delta=1.5, random_state=0).fit(SERIES)
    tapes, execute = [], Emulator._run
    monkeypatch.setattr(Emulator, "_run", lambda self, t: tapes.append(t) or execute(self, t))
    cost = estimate_resources(model)
    found = [(tape.shots.total_shots, templates_in(tape.operations[0])) for tape in tapes]
    assert cost.total_queries == sum(
        shots * (2 * names["QRAMBlockEncode"] + 3 * names["FrobeniusTest"])
        for shots, names in found
    )
    assert (cost.circuits, cost.qubits, cost.fit_queries) == (len(tapes), tapes[0].num_wires, 0)
    assert (cost.classical_training, cost.classical_prediction) == (1999 * 4 + 8, 2)


def test_a_monitor_and_a_pipeline_cost_what_their_estimator_does():
    estimator = TemporalQSFA(1, shots=100_000, random_state=0)
    alone = estimate_resources(estimator.fit(SERIES))
    assert alone.shots == 100_000
    assert alone.fit_queries == estimator.fit_report_.qram_queries > alone.total_queries / 2
    assert estimate_resources(SlowMonitor(estimator).fit(SERIES)) == alone
    assert estimate_resources(make_pipeline(estimator, Ridge()).fit(SERIES, NOISE[:, 0])) == alone


def test_qsfa_is_counted_and_keeps_no_matrix():
    X, y = two_clusters()
    model = QSFA(random_state=0).fit(X, y)
    cost = estimate_resources(model, X)
    assert cost.classical_training == 8 * 4 + 8
    assert cost.qram_queries == (2 * cost.rounds + 1) * cost.map_queries
    assert "X" not in vars(model._state.model.problem)


def test_the_command_counts_saved_models(capsys, tmp_path):
    series, classifier, rows = (str(tmp_path / name) for name in ("a.qsfa", "b.qsfa", "rows.csv"))
    save(model := TemporalQSFA(1, random_state=0).fit(SERIES), series)
    result = json.loads(command(capsys, series, "--json")[1])
    assert result["total_queries"] == estimate_resources(model).total_queries
    assert "= the slow features" in command(capsys, series)[1]
    assert "--degree does not apply to a saved model" in command(capsys, series, "--degree", "2")[2]

    X, y = load_wine(return_X_y=True)
    save(model := DirectClassifier(depth=15, random_state=0).fit(X, y), classifier)
    np.savetxt(rows, X, delimiter=",")
    result = json.loads(command(capsys, classifier, rows, "--json")[1])
    assert result["total_queries"] == pytest.approx(estimate_resources(model, X).total_queries)
    assert "Name a file of them" in command(capsys, classifier)[2]


def test_shots_that_find_too_few_directions_are_raised():
    series = np.random.default_rng(1).normal(size=(400, 8)).cumsum(axis=0)
    model = TemporalQSFA(6, random_state=0).fit(series)
    model.shots = 5  # too few for any fit
    with pytest.warns(IgnoredSettingWarning):
        cost = estimate_resources(model)
    assert cost.shots in [5 * 4**n for n in range(1, 12)]
