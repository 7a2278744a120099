"""``qsfa run mnist`` against scikit-learn's pipeline, as whole processes. Needs 12 GB.

python benchmarks/mnist.py MNIST_FOLDER
"""

import json
import sys

from measure import process

PAPER = ("--pca", "36", "--degree", "3")
RUNS = {
    "extracted": PAPER,
    "coherent": (*PAPER, "--mode", "coherent"),
    "--preset best": ("--preset", "best"),
    "--polynomials exact": (*PAPER, "--polynomials", "exact"),
}


def peer(folder: str) -> None:
    from sklearn.decomposition import PCA
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures, StandardScaler

    from qsfa_pl.datasets import load_mnist

    X, y, X_test, y_test = load_mnist(folder)
    expansion = PolynomialFeatures(3, include_bias=False)
    lda = LinearDiscriminantAnalysis(solver="eigen")
    model = make_pipeline(PCA(36), expansion, StandardScaler(), lda).fit(X, y)
    print(json.dumps({"accuracy": model.score(X_test, y_test)}))


def main(folder: str) -> None:
    qsfa = (sys.executable, "-m", "qsfa_pl")
    bare = min(process(sys.executable, "-c", "pass").seconds for _ in range(5))
    usage = min(process(*qsfa, "--help").seconds for _ in range(5))
    print(f"qsfa --help: {usage:.2f} s, {usage / bare:.1f} times an empty Python process\n")
    commands = {"scikit-learn": (sys.executable, __file__, folder, "peer")}
    for name, options in RUNS.items():
        commands[name] = (*qsfa, "run", "mnist", "--data", folder, "--json", *options)
    print(
        "| run | accuracy | seconds | GB | scikit-learn's time over this |\n|---|---|---|---|---|"
    )
    reference = 0.0
    for name, command in commands.items():
        seconds, gigabytes, output = process(*command)
        reference = reference or seconds
        figures = f"{json.loads(output)['accuracy']:.2%} | {seconds:.1f} | {gigabytes:.2f}"
        print(f"| {name} | {figures} | {reference / seconds:.2f} |", flush=True)


if __name__ == "__main__":
    (peer if sys.argv[2:] == ["peer"] else main)(sys.argv[1])
