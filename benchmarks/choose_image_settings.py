"""Choose the defaults of the image transformers by cross-validation on MNIST's training images.

    python benchmarks/choose_image_settings.py MNIST_FOLDER

The 10,000 test images are never opened. The classifier is a classical stand-in for QSFA with
slowness weighting and the distance rule: nearest class mean among the nine discriminant directions,
each scaled to unit within-class variance, which is LDA with equal priors. Each of the 60,000
images is validated once, by a model fitted on the other folds; only PCA, which uses no labels, is
fitted on all of them.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from measure import record
from scipy.linalg import blas, cho_factor, cho_solve
from sklearn.decomposition import PCA

from qsfa_pl.datasets.idx import find_idx, read_idx
from qsfa_pl.preprocessing import Deskew, GradientFeatures

N_FOLDS = 5
START = {"sigma": 0.5, "power": 0.5, "operator": "sobel", "binning": "linear", "normalize": False}

# Each candidate is a PCA size and its changes to START.
CANDIDATES: list[tuple[int, dict[str, Any]]] = [
    (60, {}),
    (60, {"deskew": False}),
    (60, {"operator": "scharr"}),
    (60, {"operator": "central"}),
    (60, {"binning": "parallelogram"}),
    (60, {"sigma": 0.35}),
    (60, {"sigma": 0.65}),
    (60, {"power": 0.35}),
    (60, {"power": 0.7}),
    (60, {"normalize": True}),
    (60, {"n_directions": 12}),
    (60, {"grid": 9}),
    (60, {"normalize": True, "power": 0.35}),
    (60, {"normalize": True, "power": 0.35, "operator": "scharr"}),
    (60, {"normalize": True, "power": 0.25, "operator": "scharr"}),
    (60, {"normalize": True, "power": 0.35, "operator": "scharr", "sigma": 0.42}),
    (60, {"normalize": True, "power": 0.35, "operator": "scharr", "n_directions": 12}),
    (100, {}),
    (100, {"normalize": True, "power": 0.35, "operator": "scharr"}),
    (100, {"normalize": True, "power": 0.5, "operator": "scharr"}),
    (120, {"normalize": True, "operator": "scharr"}),
    (140, {"normalize": True, "operator": "scharr"}),
    (140, {"normalize": True, "operator": "scharr", "power": 0.35, "n_directions": 12}),
]


def expand(Z: np.ndarray) -> np.ndarray:
    """All monomials of degree 1 and 2; the squares lose their mean, to spare float32."""
    n_inputs = Z.shape[1]
    result = np.empty((len(Z), n_inputs * (n_inputs + 3) // 2), np.float32)
    result[:, :n_inputs] = Z
    start = n_inputs
    for i in range(n_inputs):
        np.multiply(Z[:, i:], Z[:, i, None], out=result[:, start : start + n_inputs - i])
        result[:, start] -= 1
        start += n_inputs - i
    return result


def cross_validate(Z: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """Which images are misread when held out, and the mean shortfall from a safe margin."""
    folds = np.array_split(np.random.default_rng(0).permutation(len(y)), N_FOLDS)
    members = np.eye(10, dtype=np.float32)[y]
    grams, sums = [], []
    for fold in folds:
        X = expand(Z[fold])
        grams.append(blas.ssyrk(1.0, X.T))
        sums.append(members[fold].T @ X)
    total = sum(grams)
    margins = np.empty(len(y))
    for fold, gram, held_sums in zip(folds, grams, sums, strict=True):
        counts = (members.sum(axis=0) - members[fold].sum(axis=0))[:, None]
        means = (sum(sums) - held_sums) / counts
        np.subtract(total, gram, out=gram)
        within = blas.ssyrk(-1.0, (means * np.sqrt(counts)).T, beta=1.0, c=gram, overwrite_c=True)
        factor = cho_factor(within, overwrite_a=True, check_finite=False)
        weights = cho_solve(factor, means.T, check_finite=False)
        centres = means @ weights
        scores = expand(Z[fold]) @ weights - np.diag(centres) / 2
        truth, rows = y[fold], np.arange(len(fold))
        # 1 at the image's own class mean, 0 on the boundary with a rival class.
        gaps = (np.diag(centres)[:, None] + np.diag(centres)) / 2 - centres + np.eye(10)
        leads = (scores[rows, truth][:, None] - scores) / gaps[truth]
        leads[rows, truth] = np.inf
        margins[fold] = leads.min(axis=1)
    return margins <= 0, float(np.maximum(0.25 - margins, 0).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder with MNIST's training files")
    options = parser.parse_args()
    paths = [find_idx(options.folder, f"train-{n}-ubyte") for n in ("images-idx3", "labels-idx1")]
    if None in paths:
        parser.error(f"{options.folder} lacks MNIST's training images or labels")
    images, y = map(read_idx, paths)
    raw = images.reshape(len(y), -1)
    upright, rows = Deskew().fit_transform(raw), []
    for n_pca, changes in CANDIDATES:
        settings = START | changes
        source = upright if settings.pop("deskew", True) else raw
        features = GradientFeatures(**settings).fit_transform(source)
        pca = PCA(n_pca, whiten=True, svd_solver="covariance_eigh")
        Z = pca.fit_transform(features.astype(np.float64)).astype(np.float32)
        wrong, shortfall = cross_validate(Z, y)
        change = ", ".join(f"`{name}={value!r}`" for name, value in changes.items())
        rows.append(
            {
                "principal components": n_pca,
                "changes": change.replace("`deskew=False`", "no `Deskew`") or "none",
                "errors": wrong.sum(),
                "shortfall x 1,000": f"{1000 * shortfall:.2f}",
            }
        )
        print(rows[-1], flush=True)
    record("image_settings", rows)


if __name__ == "__main__":
    main()
