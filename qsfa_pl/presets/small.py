"""The ``small`` preset: for images, the smallest circuits that reach the paper's accuracy.

Gradient features are so well conditioned that 30 principal components at degree 2 suffice, which
are 496 features. ``benchmarks/choose_small_settings.py`` chose all the settings by cross-validation
on MNIST's training images; see docs/results/gates.md.
"""

from typing import Any

from qsfa_pl.preprocessing import Deskew, GradientFeatures
from qsfa_pl.presets.lean import overridden

GRADIENTS: dict[str, Any] = {"n_directions": 10, "grid": 7, "sigma": 0.4, "power": 0.3}
# With one more component, the features would need a tenth qubit, and so would the stored rows.
_N_PCA = 30
SMALL: dict[str, dict[str, Any]] = {
    "direct": {"degree": 2, "depth": 101, "shots": 90, "adaptive": True},
    "coherent": {
        "degree": 2,
        "construction": "polar",
        "mu": "best",
        "epsilon": 0.2,
        "shrinkage": 0.1,
        "polynomials": "exact",
        "shots": 60,
        "adaptive": True,
    },
}


def small_settings(given: dict[str, Any]) -> dict[str, Any]:
    """The parameters that the user has `given`, and the preset's where they leave room."""
    params = {"mode": "direct"} | given
    if params["mode"] not in SMALL:
        raise ValueError(
            "--preset small has the training inside the circuit, so its mode is direct or "
            f"coherent, not {params['mode']}."
        )
    return overridden(SMALL[params["mode"]], params)


def small_steps(image_shape: tuple[int, int] | None) -> list[tuple[str, Any]]:
    """The classical image features. A table, whose `image_shape` is None, is refused."""
    if image_shape is None:
        raise ValueError(
            "--preset small is for images, and these rows are a table. Use --preset lean, which "
            "saves queries on any data. If the rows are images, give their shape."
        )
    gradients = GradientFeatures(image_shape, **GRADIENTS)
    return [("deskew", Deskew(image_shape)), ("gradients", gradients)]


def small_sizes(n_images: int, image_shape: tuple[int, int]) -> dict[str, Any]:
    """The number of principal components, which only a very small set of images lowers."""
    height, width = (min(side, GRADIENTS["grid"]) for side in image_shape)
    return {"n_pca": max(1, min(_N_PCA, n_images - 1, GRADIENTS["n_directions"] * height * width))}
