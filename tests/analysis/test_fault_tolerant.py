import json
from math import ceil, log2

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl.analysis.cost.fault_tolerant import fault_tolerant_cost, least_count_encoding
from qsfa_pl.cli import main
from qsfa_pl.templates import (
    Amplify,
    FrobeniusTest,
    QRAMBlockEncode,
    QRAMStatePrep,
    SingularValueTransform,
)

M = np.random.default_rng(0).normal(size=(13, 3))  # padded to 16 x 4, as many entries as 8 x 8


def test_an_amplified_cubic_priced_by_hand():
    cubic = SingularValueTransform(QRAMBlockEncode(M), [0, 0, 0, 1])
    steps = [QRAMStatePrep([1, 2, 3], cubic.feature_wires), cubic]
    cost = fault_tolerant_cost([Amplify(steps, {0: 0, 1: 0}, rounds=1)], 5, estimate=False)
    # Three passes, each with a point of 2 x 2 entries, three encodings, and four phases between
    # marks: four of four controls, and four of two. One reflection has one control, and the other
    # has six. The round's sign is one more rotation.
    bits = log2((3 * (1 + 3 + 4) + 1) / 0.01)
    toffolis, rotations = 3 * 4 * (5 + 1) + 9, (3 * 4 + 1) * 3 * bits
    assert (cost.shots, cost.precision) == (5, pytest.approx(2**-bits))
    assert vars(cost.least_depth) == pytest.approx(
        {
            "qubits": 7 + 4 * 64,
            "t_count": 12 * (3 * 4 + 9 * 64) * bits + 7 * toffolis + rotations,
            "t_depth": 10 * (3 * 1 + 9 * 3) + 12 * 24 * bits + 3 * toffolis + rotations,
        }
    )
    synthesis = 12 * (3 * 1 + 9 * 3) * bits**2
    assert vars(cost.least_count) == pytest.approx(
        {
            "qubits": 7 + ceil(8 * bits),
            "t_count": 16 * (3 * 2 + 9 * 8) * bits + synthesis + 7 * toffolis + rotations,
            "t_depth": 8 * (3 * 2 + 9 * 8) + synthesis + 3 * toffolis + rotations,
        }
    )


def test_a_frobenius_test_reads_its_class_and_its_point():
    test = fault_tolerant_cost([FrobeniusTest([1, 2, 3], M), qp.CNOT([0, 1])], 1, estimate=False)
    assert test.least_depth.t_count == pytest.approx(12 * (64 + 4) * log2(2 / 0.01))


@pytest.mark.parametrize(
    ("n", "error_bits", "percent"), [(8, 50, 18), (8, 25, 34), (14, 50, 16), (14, 25, 32)]
)
def test_the_full_count_is_above_the_leading_terms(n, error_bits, percent):
    """The excess that the manual states, with angles of log2(2 pi n / error) bits."""
    side, bits = 2**n, error_bits + log2(2 * np.pi * n)
    full = 8 * (2 * bits + 3) * side - 16 * bits * (n + 1) + 4 * (3 * bits) * n * bits - 24
    assert round(100 * (full / least_count_encoding(side, error_bits).t_count - 1)) == percent


def test_the_command_prices_all_three_circuits(capsys):
    def printed(options):
        with pytest.raises(SystemExit, match="0"):
            main(f"resources iris {options}".split())
        return capsys.readouterr().out

    totals = []
    for options in (
        "--epsilon 0.01",
        "--epsilon 0.01 --construction polar",
        "--mode direct --degree 1",
    ):
        result = json.loads(printed(f"{options} --json"))
        cost = result["fault_tolerant"]
        assert cost["shots"] * result["qram_queries"] == pytest.approx(result["total_queries"])
        assert cost["least_depth"]["t_depth"] > 100 * result["qram_queries"]
        totals.append(cost["shots"] * cost["least_count"]["t_count"])
    assert totals == sorted(totals, reverse=True)
    text = printed("--mode direct --degree 1")
    assert "A query is no time step" in text
    assert "needs 15 operations" in text
