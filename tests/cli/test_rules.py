"""Fisher's options as flags, which rule the command takes, and balanced accuracy."""

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.metrics import balanced_accuracy_score

from qsfa_pl import load
from qsfa_pl.cli.checks import parse_priors
from qsfa_pl.cli.training import with_class_order


def test_a_table_gets_fishers_options_unless_the_paper_is_asked_for(command):
    paper, default = command("run iris --preset paper --json"), command("run iris --json")
    names = "rule", "priors", "pair_weights", "weighting"
    assert [paper[name] for name in names] == ["frobenius", None, "equal", "none"]
    assert [default[name] for name in names] == ["centroid", "empirical", "class", "slowness"]
    assert default["accuracy"] > paper["accuracy"] + 0.15
    assert "Warning" not in command.err
    assert command("run iris --rule frobenius --json")["accuracy"] == paper["accuracy"]


def test_the_digits_stay_the_papers_experiment_and_every_summary_names_its_rule(command):
    assert "frobenius, as in the paper" in command("fit digits --pca 9 --degree 1 -o m")
    np.savez("new.npz", X=np.ones((1, 64)))
    command("predict m new.npz")
    assert "frobenius, as in the paper" in command.err
    assert "Fisher's options" in command("run digits --pca 9 --degree 1 --rule auto")


def test_the_summary_says_what_the_fit_chose(command):
    assert "--standardize, because" in command("run wine --pca 3")
    assert "--shrinkage 0.1, because" in command("run wine --degree 2")
    assert "Chosen" not in command("run wine --pca 3 --no-standardize")


def test_a_saved_stack_predicts_as_the_nested_circuit_does(command):
    np.savez("new.npz", X=load_wine().data[::20])
    found = []
    for construction in ("stack", "nested"):
        command(f"fit wine --mode coherent --construction {construction} -o m --verbose")
        found.append(command("predict m new.npz --json")["distances"])
    np.testing.assert_allclose(*found, atol=1e-3)


def test_balanced_accuracy_is_shown_for_unequal_classes(command):
    y = np.tile(np.repeat([0, 1], [180, 20]), 2)
    X = np.random.default_rng(0).normal(size=(400, 2)) + y[:, None]
    np.savez("rare.npz", x_train=X[:200], y_train=y[:200], x_test=X[200:], y_test=y[200:])
    flags = "--rule centroid --priors 0.8,0.2"
    command(f"fit rare.npz -o model {flags}")
    assert load("model").priors == [0.8, 0.2]
    expected = balanced_accuracy_score(y[200:], load("model").predict(X[200:]))
    assert command(f"run rare.npz {flags} --json")["balanced_accuracy"] == pytest.approx(expected)
    assert f"{expected:.2%}" in command(f"run rare.npz {flags}").split("Balanced")[1]
    assert "Balanced" not in command("run iris --rule centroid")


def test_predict_changes_and_drops_the_priors(command):
    np.savez("line.npz", X=[[0.0], [2], [4], [6]], y=[0, 0, 1, 1])
    np.savez("new.npz", X=[[2.9]])
    command("fit line.npz -o model --rule centroid --priors 1,99")
    assert command("predict model new.npz --json")["predictions"] == [1]
    assert command("predict model new.npz --priors none --json")["predictions"] == [0]


@pytest.mark.parametrize("priors", ["0.99,0.01", "10=1,2=99", "2.0=0.99,10=1e-2"])
def test_priors_reach_the_class_that_the_user_means(command, tmp_path, priors):
    (tmp_path / "t.csv").write_text("a,y\n0,10\n2,10\n4,2\n6,2\n")
    (tmp_path / "new.csv").write_text("a\n2.5\n")  # nearer to class 10
    assert "2=0.99, 10=0.01" in command(
        f"fit t.csv --label y --rule centroid --priors {priors} -o m"
    )
    assert command("predict m new.csv --json")["predictions"] == ["2"]
    command("fit t.csv --label y --rule centroid -o m")
    assert command("predict m new.csv --json")["predictions"] == ["10"]
    result = command(f"predict m new.csv --priors {priors} --json")
    assert (result["predictions"], result["class_priors"]) == (["2"], {"2": 0.99, "10": 0.01})


def test_labels_of_priors_may_hold_commas_and_equals_signs():
    params = with_class_order({"priors": parse_priors("x,y=1,<=50K=3")}, ["<=50K", "x,y"])
    assert params["priors"] == [3, 1]


@pytest.mark.parametrize(
    "priors", ["even", "1,0", "1,1", "setosa=1,1,1", "setosa=1,setosa=2,virginica=1", "a=1,b=1,c=1"]
)
def test_bad_priors(command, priors):
    assert "--priors" in command(f"run iris --priors {priors}", status=1)
