"""The ``lean`` preset: the fewest QRAM queries at the paper's accuracy, for each mode."""

from typing import Any

LEAN: dict[str, dict[str, Any]] = {
    # On a validation split of MNIST, 600 shots lose 0.01 points of accuracy against exact
    # probabilities, and 240 shots lose 0.05.
    "direct": {"shots": 600, "adaptive": True},
    # From benchmarks/choose_lean_settings.py. See docs/results/resources.md.
    "coherent": {
        "construction": "polar",
        "epsilon": 0.1,
        "shrinkage": 0.01,
        "shots": 160,
        "adaptive": True,
    },
}
# Options that take the place of one of the preset's.
_REPLACED_BY = {"epsilon": "max_error", "shots": "eta"}


def lean_settings(given: dict[str, Any]) -> dict[str, Any]:
    """The parameters that the user has `given`, and the preset's where they leave room."""
    if (mode := given.get("mode")) not in LEAN:
        modes = " or ".join(f"--mode {name}" for name in LEAN)
        raise ValueError(
            f"--preset lean saves queries inside the circuit. Add {modes}; in Python, pass "
            "mode='direct' or mode='coherent'."
        )
    return overridden(LEAN[mode], given)


def overridden(preset: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The `given` parameters, and those of a preset that they neither replace nor make idle."""
    kept = {name: v for name, v in preset.items() if given.get(_REPLACED_BY.get(name, "")) is None}
    params = kept | given
    is_exact = params.get("shots") is None and params.get("eta") is None
    if is_exact or params.get("estimation") == "amplitude":
        kept = {name: v for name, v in kept.items() if name not in ("adaptive", "amplify")}
    return kept | given
