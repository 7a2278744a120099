"""The comparison with classical methods, against hand counts and counted circuits."""

import json

import numpy as np
import pytest
from sklearn.datasets import load_digits

from qsfa_pl import DirectClassifier
from qsfa_pl.analysis import compare_with_classical, estimate_resources
from qsfa_pl.analysis.crossover import encoding_toffolis, queries_a_point
from qsfa_pl.qram.tables import TreeCounts, plan
from tests.analysis.test_resources import command


def test_the_times_by_hand():
    n, d, classes, points = 10**7, 100, 4, 50
    result = compare_with_classical(n, d, classes, 20, points, rank=30, classical_rate=1e9)
    frobenius = np.linalg.norm(np.geomspace(1, 20, 30))
    assert result.depth in (np.ceil(4 * frobenius), np.ceil(4 * frobenius) + 1)
    sample, steps, scoring = (frobenius / 0.1) ** 2, 30, points * d * classes
    filling, stepping = 2 * (n + points) * d, points * result.queries_per_row * result.toffoli_time
    assert result.seconds == pytest.approx(
        {
            "exact solve": (n * d**2 + d**3 + scoring) / 1e9,
            "iterative solve": (steps * 2 * n * d * classes + scoring) / 1e9,
            "dequantized": (2 * n * d + sample * d**2 + d**3 + scoring) / 1e9,
            "free QRAM": filling / 1e9 + stepping,
            "QRAM of gates": filling / 1e9 + stepping * encoding_toffolis(n, d) / 2,
        }
    )
    assert result.extrapolated


def test_a_crossover_is_where_the_times_cross():
    sizes = {"n_features": 10**6, "n_classes": 10}
    result = compare_with_classical(1000, **sizes)
    first = result.crossovers["free QRAM"]["all"]
    for rows, wins in ((first, True), (first / 1.3, False)):
        ours, _, *rivals = compare_with_classical(int(rows), **sizes).seconds.values()
        assert (1.1 * ours <= min(rivals)) == wins
    assert result.crossovers["QRAM of gates"]["all"] is None
    assert "QRAM of gates, there is no crossover" in str(result)
    assert result.best_speed_ups["QRAM of gates"] < 1.1 < result.best_speed_ups["free QRAM"]


@pytest.mark.parametrize(("n", "d"), [(512, 512), (60_016, 496), (10**7, 30)])
def test_the_toffoli_formula_is_near_the_count(n, d):
    trees = TreeCounts.of_shape(n, d, 5), TreeCounts.of_shape(1, n, 9)
    counted = sum(lookup.toffolis for tree in trees for lookup in plan(tree, np.inf))
    assert encoding_toffolis(n, d) == pytest.approx(counted, rel=0.2)


def test_the_query_law_holds_on_other_data():
    X, y = load_digits(return_X_y=True)
    model = DirectClassifier(10, 2, depth=61, shots=90, adaptive=True, random_state=0).fit(X, y)
    assert 0.5 < queries_a_point(61, 10) / estimate_resources(model, X).total_queries < 2


def test_the_command_compares_and_plots(capsys, tmp_path):
    words = ["--rows", "6e4", "--features", "496", "--classes", "10", "--condition", "3"]
    status, text, _ = command(capsys, *words, "--plot", str(tmp_path / "times.png"))
    assert (status, text.count("no crossover")) == (0, 2)
    assert (tmp_path / "times.png").read_bytes().startswith(b"\x89PNG")
    result = json.loads(command(capsys, *words, "--json")[1])
    assert (result["task"]["n_rows"], result["extrapolated"]) == (60_000, False)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--rows 100", "both --rows and --features"),
        ("--rows 100.5 --features 3", "rows must be an integer"),
        ("--rows inf --features 3", "rows must be an integer"),
        ("--rows 100 --features 3 --rank 4", "rank must be"),
        ("--rows 100 --features 3 --condition nan", "condition number must be"),
        ("--rows 100 --features 3 --degree 2", "--degree does not apply"),
        ("iris --rows 100 --features 3", "Leave out the data"),
    ],
)
def test_bad_sizes_are_refused(capsys, words, message):
    status, _, error = command(capsys, *words.split())
    assert (status, message in error) == (1, True)


def test_sizes_may_be_written_as_floats_if_they_are_whole():
    assert compare_with_classical(1e9, 1e6, rank=1e3).task.n_rows == 10**9
    with pytest.raises(ValueError, match="rows must be an integer"):
        compare_with_classical(100.5, 10)
    with pytest.raises(ValueError, match="rows must be an integer"):
        compare_with_classical(10**400, 10)  # too large for a float
