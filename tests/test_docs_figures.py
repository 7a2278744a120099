"""Each figure in the manual equals the file that its benchmark writes, or a count made here."""

import csv
import re

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import QFDClassifier
from qsfa_pl.backends import lower
from tests.manual import MANUAL, PAGES, ROOT, name_of

RESULTS = ROOT / "benchmarks" / "results"
MARKED_TABLE = re.compile(r"^<!-- benchmarks/results/(\S+) -->\n+((?:\|.*\n)*)", re.MULTILINE)
PROSE = " ".join(MARKED_TABLE.sub("", MANUAL).split())


def recorded(name, cell):
    with (RESULTS / f"{name}.csv").open(encoding="utf-8") as file:
        return next(row for row in csv.DictReader(file) if cell in row.values())


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_measured_tables_equal_the_files_that_their_benchmarks_write(page):
    for name, table in MARKED_TABLE.findall(page.read_text("utf-8")):
        header, _, *rows = (line.split("|")[1:-1] for line in table.splitlines())
        shown = [[cell.strip() for cell in row] for row in (header, *rows)]
        with (RESULTS / name).open(encoding="utf-8", newline="") as file:
            assert shown == [*csv.reader(file)]


def test_no_recorded_table_stands_twice():
    shown = [name for name, _ in MARKED_TABLE.findall(MANUAL)]
    assert sorted(shown) == sorted(set(shown))


@pytest.mark.parametrize("page", PAGES[1:], ids=name_of)
def test_only_the_readme_has_a_measured_accuracy_outside_the_recorded_tables(page):
    """Ours have two decimals. The paper's figures and our own targets have one."""
    assert re.findall(r"\d\d\.\d\d ?%", MARKED_TABLE.sub("", page.read_text("utf-8"))) == []


def test_the_readme_repeats_the_recorded_figures():
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    runs = [recorded("small_runs", f"`--mode {mode}`") for mode in ("direct", "coherent")]
    for run in [*runs, recorded("paper_preprocessing", "nested")]:
        queries = f"{float(run['queries an image'].replace(',', '')):.1e}"
        assert f"| {run['accuracy']} | {re.sub('[+]0?', '', queries)} |" in readme
    assert f"real gates: {recorded('mnist_gates', '`lightning.qubit`')['accuracy']}" in readme
    assert f"classifier {recorded('mnist_pixels', 'QSFA and QFD, extracted')['accuracy']}" in readme
    toffolis, qubits = (recorded("lookup_mnist", n) for n in ("Toffoli gates", "logical qubits"))
    assert f"{toffolis['direct']} Toffoli gates an image on {qubits['direct']} logical" in readme


def cnots(tape):
    [lowered], _ = lower(tape)
    return sum(op.name == "CNOT" for op in lowered.operations)


def test_the_gate_counts_in_the_prose_are_those_of_the_circuits():
    widths = [range(controls + 1) for controls in (2, 6, 12)]
    a, b, c = (
        cnots(qp.tape.QuantumScript([qp.MultiControlledX(w)], [qp.probs(w)])) for w in widths
    )
    assert f"2, 6 or 12 controls takes {a}, {b} or {c:,} CNOTs" in PROSE


def test_the_prices_in_the_prose_are_those_of_the_quotes():
    X = np.random.default_rng(0).normal(size=(10_000, 9))
    quote = QFDClassifier("iqm.garnet", shots=100).fit(X, np.arange(10_000) % 10).quote(X)
    assert f"{quote.circuits:,} circuits in {quote.tasks:,} tasks" in PROSE
    assert f"would cost ${quote.cost:,.0f}" in PROSE
