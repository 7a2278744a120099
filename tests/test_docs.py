"""The manual's examples run, its references exist, and it covers what is exported."""

import doctest
import importlib
import re
import shlex
import sys
from types import ModuleType

import pytest
from typer.main import get_command

from qsfa_pl.cli.app import app
from tests.manual import MANUAL, PAGES, ROOT, name_of

ALL_PAGES = [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]
PUBLIC = {
    "qsfa_pl": "QRAM QSFA DirectClassifier QFDClassifier QSFAClassifier SlowMonitor "
    "SlowObservables StateClassifier TemporalQSFA estimate_norm "
    "export_openqasm from_preset load save",
    "qsfa_pl.templates": "Amplify ClassScores CustomEncoding EncodingProduct EvolutionEncoding "
    "FrobeniusTest Heralded MatrixInverse PolarFactor QRAMBlockEncode "
    "QRAMNorms QRAMRows QRAMStatePrep ReadOut Registers "
    "SingularValueTransform SlowFeatureMap SlowProjection StackedEncoding "
    "StateEncoding TensorBlockEncode TensorClassScores TensorStatePrep "
    "ThresholdProjection Whitening by_lookup layout",
    "qsfa_pl.emulator": "Emulator",
    "qsfa_pl.circuits": "fuse postselect",
    "qsfa_pl.backends": "BudgetError SharedBudget TaskError lower route with_profile",
    "qsfa_pl.analysis": "Comparison Resources "
    "compare_with_classical estimate_resources plot_confusion "
    "plot_misread plot_slow_features plot_spectrum",
    "qsfa_pl.preprocessing": "Deskew GradientFeatures",
    "qsfa_pl.datasets": "Series Table load_mnist read_digit read_series read_table write_csv",
    "qsfa_pl.polynomials": "PEAK WEIGHTED_PEAK InverseTarget Polynomial SecantStepTarget "
    "SignTarget StepTarget WeightedStepTarget",
}
# A block of Python, and the block of output that may follow it.
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in ALL_PAGES if blocks(p, "python")], ids=name_of)
def test_python_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", module := ModuleType("example"))
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), vars(module))
        printed = capsys.readouterr().out
        if shown:
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            assert doctest.OutputChecker().check_output(shown, printed, flags), printed


def test_the_session_on_the_command_line_page_runs(tmp_path, monkeypatch):
    from qsfa_pl.cli import main

    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "guides" / "command-line.md"
    exec(blocks(page, "python")[0], {})
    for line in "".join(blocks(page, "sh")).splitlines():
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line, comments=True)[1:])
        assert stop.value.code == 0, line
    assert "setosa" in (tmp_path / "labels.csv").read_text()


def options_of(command):
    own = {name for p in command.params for name in [*p.opts, *p.secondary_opts] if name[0] == "-"}
    return own.union(*map(options_of, getattr(command, "commands", {}).values()))


def test_every_command_shown_has_real_options_and_every_option_is_shown():
    root = get_command(app)
    for name, rest in re.findall(rf"\bqsfa ({'|'.join(root.commands)})\b([^`\n]*)", MANUAL):
        assert set(re.findall(r"--[\w-]+", rest)) <= options_of(root.commands[name]) | {"--help"}
    assert {option for option in options_of(root) if option not in MANUAL} == set()


@pytest.mark.parametrize("module", PUBLIC)
def test_exports_are_the_promised_and_documented_names(module):
    names = PUBLIC[module].split()
    assert sorted(importlib.import_module(module).__all__) == sorted(names)
    assert [name for name in names if not re.search(rf"\b{name}\b", MANUAL)] == []


def test_every_public_name_has_a_page_in_the_api_reference():
    listed = "".join(page.read_text() for page in (ROOT / "docs/reference/api").glob("*.rst"))
    names = " ".join(PUBLIC.values()).split()
    assert [name for name in names if not re.search(rf"\b{name}\b", listed)] == []


@pytest.mark.parametrize("page", ALL_PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_tests_that_the_manual_cites_exist():
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    cited = re.findall(r"`(test_\w+)`", MANUAL)
    assert cited
    assert [name for name in cited if f"def {name}(" not in source] == []
