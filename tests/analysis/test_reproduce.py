import csv
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from qsfa_pl import QSFAClassifier
from qsfa_pl.analysis.reproduction import experiments, plan, report
from qsfa_pl.analysis.reproduction.run import Steps, run
from qsfa_pl.cli import main
from qsfa_pl.datasets import load_mnist
from qsfa_pl.errors import TooLargeError
from qsfa_pl.qram.derivatives import sampled_pairs

X, y = load_digits(return_X_y=True)
X, y = X[np.isin(y, (3, 8, 9))], y[np.isin(y, (3, 8, 9))]
DATA = plan.Data("<Three> digits", X[:300], y[:300], X[300:], y[300:])
TINY = plan.Plan(((6, 2), (3, 3)), (), ((6, 2), (3, 3)), 2, (1, 30), (1e-5, 0.3))
PAPER = {"n_derivatives": 10_000, "noise": 1e-7, "delta": 0.054, "random_state": 0}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduction")
    return run(DATA, TINY, folder, 0), folder


def test_norms_and_the_classical_baseline_against_scipy(finished):
    record = finished[0].table[0]
    steps = make_pipeline(PCA(6), PolynomialFeatures(2, include_bias=False), StandardScaler())
    Z = steps.fit_transform(DATA.X)
    first, second = sampled_pairs(np.unique(DATA.y, return_inverse=True)[1], 10_000, 0)
    Zdot = Z[first] - Z[second]
    for name, M in (("X", Z), ("Xdot", Zdot)):
        M = M / np.linalg.norm(M, 2)
        rows, columns = np.linalg.norm(M, np.inf), np.linalg.norm(M, 1)
        expected = np.linalg.norm(M), rows, (rows * columns) ** 0.5, np.linalg.cond(M)
        found = [record[f"{key}_{name}"] for key in ("frobenius", "row_l1", "mu_half", "kappa")]
        np.testing.assert_allclose(found, expected, rtol=1e-7)
    values, W = scipy.linalg.eigh(Zdot.T @ Zdot / len(Zdot), Z.T @ Z / len(Z))
    assert values[1] < record["theta"] ** 2 < values[2]
    assert record["projection_ratio"] == pytest.approx((27 / 2) ** 0.5, rel=1e-3)
    knn = KNeighborsClassifier().fit(Z @ W[:, :2], DATA.y)
    score = knn.score(steps.transform(DATA.X_test) @ W[:, :2], DATA.y_test)
    assert record["accuracy_knn"] == pytest.approx(100 * score)


def test_shared_matrices_give_what_separate_fits_give(monkeypatch):
    monkeypatch.setattr(experiments.paper, "SHARE", 0.5)  # 99.5% of 27 values is all of them
    record = experiments.one_size(DATA, (6, 2), 0, (3,))
    found = record | {"three_shots": record["shots"][0][1]}
    for key, params in {
        "accuracy": PAPER | {"eta": 0.1},
        "accuracy_t_vote": PAPER | {"eta": 0.1, "kappa_t": 0.5, "n_votes": 10},
        "three_shots": PAPER | {"shots": 3},
        "accuracy_all_pairs": {},
    }.items():
        model = QSFAClassifier(6, 2, rule="frobenius", **params).fit(DATA.X, DATA.y)
        score = model.score(DATA.X_test, DATA.y_test)
        assert found[key] == pytest.approx(100 * score), key
    assert record["accuracy_t_exact"] != record["accuracy_exact"]
    assert record["kappa_t_X"] < record["kappa_X"]


@pytest.mark.parametrize("theta", [1e-3, 1.42])
def test_kappa_t_searches_anew_if_theta_has_left_the_gap(theta):
    problem = experiments._problem(DATA.X, DATA.y, (6, 2), 0)
    whole = SimpleNamespace(theta_=theta, n_components_=2)
    model = experiments._with_kappa_t(DATA, problem, (6, 2), 0, whole)
    values = scipy.linalg.eigvalsh(problem.Xdot.gram.dense(), problem.X.gram.dense())
    assert values[1] < model.theta_**2 < values[2]


def test_the_sweeps_change_the_results(finished):
    results = finished[0]
    (_, one), (_, many) = results.table[0]["shots"]
    assert one < many - 10
    assert [record["n"] for record in results.rows] == [268, 537] * 2
    assert len({record["kappa_X"] for record in results.rows}) == 4
    assert results.epsilons[0]["coherent"] == results.table[0]["accuracy_exact"]
    assert results.epsilons[-1]["coherent"] != results.epsilons[0]["coherent"]


def test_an_interrupted_run_resumes_with_the_same_results(finished, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(experiments, "one_size", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(DATA, TINY, tmp_path, 0)
    monkeypatch.setattr(experiments, "against_epsilon", interrupt)
    resumed = run(DATA, TINY, tmp_path, 0)
    assert (resumed.steps.reused, resumed.steps.computed) == (5, 2)
    assert (resumed.sizes, resumed.rows) == (finished[0].sizes, finished[0].rows)


def test_nothing_is_reused_from_other_data_or_settings(finished, tmp_path, monkeypatch):
    shutil.copytree(finished[1], tmp_path, dirs_exist_ok=True)
    for name in ("against_epsilon", "against_rows", "one_size"):
        monkeypatch.setattr(experiments, name, lambda *_, **__: {"degree": 2, "d": 1})

    def computed(data=DATA, sizes=TINY, seed=0):
        return run(data, sizes, tmp_path, seed).steps.computed

    assert computed() == 0
    next((tmp_path / "steps").iterdir()).write_text('{"key": ')
    assert computed() == 1
    assert computed(sizes=replace(TINY, shots=(2,))) == 2
    assert computed(seed=1) == 7
    assert computed(data=replace(DATA, y_test=DATA.y_test[::-1])) == 7
    monkeypatch.setitem(experiments.SETTINGS, "noise", 0.0)
    assert computed() == 7


def test_a_step_of_format_1_is_read():
    steps = Steps(Path(__file__).parent / "fixtures" / "steps_v1", {"seed": 0})
    assert steps.get({"size": (2, 2)}, pytest.fail) == {"accuracy": 50.0}
    assert steps.seconds == 1.5


def test_the_papers_figures_stand_beside_ours_for_mnist_alone(finished, monkeypatch):
    results = finished[0]
    results = replace(results, plan=plan.FULL, sizes=[results.table[0] | {"pca": 36, "degree": 3}])
    assert len(report.table_rows(results, report.PARAMETERS)) == 1
    monkeypatch.setattr(plan, "_MNIST", DATA.fingerprint)
    _, theirs = report.table_rows(results, report.PARAMETERS)
    assert " ".join(theirs[1:]) == "paper 9138 101 108 8.0 5.3 388 412 149 159 0.04 97.7 98.5"


def test_findings_are_about_the_rows_that_ran(finished, monkeypatch):
    monkeypatch.setattr(plan, "_MNIST", DATA.fingerprint)

    def found(size, **measured):
        record = finished[0].table[0] | experiments.paper.TABLE[size] | measured
        sizes = [record | {"pca": size[0], "degree": size[1]}]
        return dict(report.differences(replace(finished[0], plan=plan.FULL, sizes=sizes)))

    quick = found((40, 2), kappa_X=20.5)
    assert not re.search(r"PCA (30|35|36|80)", " ".join(quick.values()))
    assert "0.50 at PCA 40" in quick["κ(X)"]
    assert not {"%t", "κ(Ẋ)", "d"} & set(quick)
    assert "98.40 against the paper's 97.7 at PCA 36" in found((36, 3), accuracy_t=98.4)["%t"]
    assert "We count 3,320" in found((80, 2), d=3320)["d"]


def test_mnist_is_recognised(mnist_dir):
    assert plan.Data("", *load_mnist(mnist_dir)).is_mnist


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["reproduce", *map(str, words)])
    return stop.value.code, *capsys.readouterr()


def test_quick_runs_on_the_digits_and_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(plan, "DIGITS", replace(TINY, n_steps=1, epsilons=(0.01,)))
    status, text, _ = command(capsys, "--quick", "-o", tmp_path / "new")
    html = (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    assert status == 0
    assert "bundled digits, not MNIST" in text
    assert "bundled digits, not MNIST" in html
    assert re.findall('(?:src|href)="(.{14})', html) == ["data:image/png"] * 8
    assert len(list(tmp_path.glob("new/*.png"))) == 8
    with (tmp_path / "new" / "table.csv").open() as stream:
        first, _ = csv.DictReader(stream)
    assert (first["d"], first["paper_d"]) == ("27", "")
    assert f"<td>{float(first['accuracy']):.2f}</td>" in html
    assert f"{float(first['accuracy']):.2f}%" in text
    assert json.loads(next(tmp_path.glob("new/steps/*")).read_text())["key"]["format"] == 1


def test_what_cannot_work_is_refused_at_once(tmp_path, capsys, monkeypatch):
    (tmp_path / "file").touch()
    assert "Give --output a folder" in command(capsys, "--quick", "-o", tmp_path / "file")[2]
    assert "Change --output" in command(capsys, "--quick", "-o", tmp_path / "file" / "in")[2]
    with pytest.raises(ValueError, match="too few"):
        run(DATA, replace(TINY, table=((65, 1),)), tmp_path, 0)
    monkeypatch.setattr("qsfa_pl._limits.machine_memory", lambda: 2e9)
    with pytest.raises(TooLargeError, match=r"9,138 features.*--quick"):
        run(DATA, plan.FULL, tmp_path, 0)
