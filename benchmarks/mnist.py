"""``qsfa run mnist`` against scikit-learn's pipeline, as whole processes. Needs 12 GB.

python benchmarks/mnist.py MNIST_FOLDER
"""

import json
import sys

from measure import process

PAPER = ("--pca", "36", "--degree", "3")
COMPARISONS = {
    "pixels": {
        "extracted": PAPER,
        "coherent": (*PAPER, "--mode", "coherent"),
        "--polynomials exact": (*PAPER, "--polynomials", "exact"),
    },
    "image features": {"--preset best": ("--preset", "best")},
}


def peer(folder: str, features: str) -> None:
    """Classical LDA on the features of our run."""
    from sklearn.decomposition import PCA
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures, StandardScaler

    from qsfa_pl.datasets import load_mnist
    from qsfa_pl.preprocessing import Deskew, GradientFeatures

    X, y, X_test, y_test = load_mnist(folder)
    n_pca, degree = (36, 3) if features == "pixels" else (120, 2)
    if features != "pixels":
        images = make_pipeline(Deskew(), GradientFeatures()).fit(X[:1])
        X, X_test = (images.transform(rows).astype(float) for rows in (X, X_test))
    expansion = PolynomialFeatures(degree, include_bias=False)
    lda = LinearDiscriminantAnalysis(solver="eigen")
    model = make_pipeline(PCA(n_pca), expansion, StandardScaler(), lda).fit(X, y)
    print(json.dumps({"accuracy": model.score(X_test, y_test)}))


def main(folder: str) -> None:
    qsfa = (sys.executable, "-m", "qsfa_pl")
    bare = min(process(sys.executable, "-c", "pass").seconds for _ in range(5))
    usage = min(process(*qsfa, "--help").seconds for _ in range(5))
    print(f"qsfa --help: {usage:.2f} s, {usage / bare:.1f} times an empty Python process\n")
    print("| run | accuracy | seconds | GB | LDA's time over this |\n|---|---|---|---|---|")
    for features, runs in COMPARISONS.items():
        commands = {f"scikit-learn's LDA, {features}": (sys.executable, __file__, folder, features)}
        for name, options in runs.items():
            commands[name] = (*qsfa, "run", "mnist", "--data", folder, "--json", *options)
        reference = 0.0
        for name, command in commands.items():
            seconds, gigabytes, output = process(*command)
            reference = reference or seconds
            figures = f"{json.loads(output)['accuracy']:.2%} | {seconds:.1f} | {gigabytes:.2f}"
            print(f"| {name} | {figures} | {reference / seconds:.2f} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        peer(*sys.argv[1:])
    else:
        main(sys.argv[1])
