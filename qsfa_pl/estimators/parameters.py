"""Check the estimators' parameters, alone and in combination.

The command line calls this before its slow imports, so it imports NumPy and nothing heavier.
"""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from qsfa_pl import backends

Rule = tuple[Callable[[Any], bool], str]
"""A test of a value, and the words that complete "must be"."""

DEFAULT_EPSILON = 1e-5

FISHER_OPTIONS = {
    "rule": "centroid",
    "priors": "empirical",
    "pair_weights": "class",
    "weighting": "slowness",
}
"""What ``"auto"`` stands for if no rule is named. These give linear discriminant analysis."""

# What it stands for beside a named rule: the paper's steps, and nothing chosen from the data.
_PAPER_OPTIONS = {
    "priors": None,
    "pair_weights": "equal",
    "weighting": "none",
    "shrinkage": 0.0,
    "standardize": False,
}


def is_auto(value: Any) -> bool:
    """Whether a parameter is left to the estimator."""
    return isinstance(value, str) and value == "auto"


def resolved(params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters with each ``"auto"`` replaced, unless the data has to decide it."""
    options: Mapping[str, Any] = _PAPER_OPTIONS if "rule" in params else {"pair_weights": "equal"}
    if is_auto(params.get("rule")):
        # The centroid rule prepares no rows, so a wish for all rows gets its nearest relative.
        options = FISHER_OPTIONS | ({} if params.get("compact", True) else {"rule": "distance"})
    if params.get("construction") == "stack":  # It exists for these weights alone.
        options = {**options, "pair_weights": "class"}
    return {name: options.get(name, v) if is_auto(v) else v for name, v in params.items()}


def _integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def between(low: float, high: float, ends: tuple[float, ...] = ()) -> Callable[[Any], bool]:
    """The test for a number strictly between two others, or one of `ends`."""
    return lambda v: isinstance(v, Real) and (low < float(v) < high or v in ends)


def one_of(*words: str) -> Rule:
    """The rule for a choice among words."""
    return lambda v: isinstance(v, str) and v in words, " or ".join(map(repr, words))


def or_none(rule: Rule) -> Rule:
    """The same rule, for a parameter that may be left out."""
    return lambda v: v is None or rule[0](v), f"{rule[1]}, or None"


def _or_auto(rule: Rule) -> Rule:
    return lambda v: is_auto(v) or rule[0](v), f"{rule[1]}, or 'auto'"


def _are_priors(value: Any) -> bool:
    if isinstance(value, str):
        return value == "empirical"
    try:
        shares = np.asarray([*value.values()] if isinstance(value, Mapping) else value, dtype=float)
    except (TypeError, ValueError):
        return False
    return shares.ndim == 1 and bool(((shares > 0) & (shares < np.inf)).all())


def _is_budget(value: Any) -> bool:
    return between(0, np.inf, (0,))(value) or isinstance(value, backends.SharedBudget)


def _is_precision(value: Any) -> bool:
    if isinstance(value, np.dtype):
        value = value.name
    return isinstance(value, str | type) and value in ("float64", "float32", np.float64, np.float32)


COUNT: Rule = _integer, "a positive integer"
POSITIVE: Rule = between(0, np.inf), "a positive number"
SWITCH: Rule = lambda v: isinstance(v, bool | np.bool_), "True or False"
SHARE: Rule = between(0, 1, (0,)), "at least 0 and below 1"
_RULES: dict[str, Rule] = {
    **dict.fromkeys(("n_components", "n_pca", "shots", "sfa_shots"), or_none(COUNT)),
    **dict.fromkeys(("degree", "n_votes", "lag"), COUNT),
    **dict.fromkeys(("theta", "delta", "kappa_t"), or_none(POSITIVE)),
    **dict.fromkeys(("compact", "adaptive"), SWITCH),
    "standardize": _or_auto(SWITCH),
    "shrinkage": _or_auto(SHARE),
    "noise": SHARE,
    "depth": or_none((lambda v: _integer(v) and v % 2 == 1, "an odd positive integer")),
    "angle_bits": or_none((lambda v: _integer(v) and 2 <= v <= 32, "an integer from 2 to 32")),
    "amplify": or_none(SWITCH),
    "epsilon": (between(1e-10, 0.3, (1e-10, 0.3)), "between 1e-10 and 0.3"),
    "max_error": or_none((between(0, 1), "between 0 and 1")),
    "construction": one_of("nested", "polar", "stack"),
    "eta": or_none((between(1e-9, 1), "between 1e-9 and 1")),
    "max_cost": or_none((_is_budget, "an amount in US dollars")),
    "n_derivatives": or_none((lambda v: _integer(v) or v == "paper", "'paper' or a count")),
    "weighting": one_of("none", "slowness", "auto"),
    "encoding": one_of("triangular", "rows"),
    "expansion": one_of("classical", "tensor"),
    "mu": one_of("frobenius", "best"),
    "polynomials": one_of("auto", "exact", "ideal"),
    "estimation": one_of("sampling", "amplitude"),
    "rule": one_of("frobenius", "distance", "centroid", "auto"),
    "priors": _or_auto(or_none((_are_priors, "'empirical' or a positive number for each class"))),
    "pair_weights": one_of("equal", "class", "auto"),
    "dtype": (_is_precision, "'float64' or 'float32'"),
    "mode": one_of("extracted", "coherent"),
}
# The other circuits do not store one rounded matrix, or else change it after the rounding.
_FOR_ROUNDING = {
    "expansion": "classical",
    "construction": "polar",
    "kappa_t": None,
    "mu": "frobenius",
}


def check_values(params: Mapping[str, Any], own_rules: Mapping[str, Rule] | None = None) -> None:
    """Raise a ValueError for a value that its parameter never takes."""
    rules = {**_RULES, **(own_rules or {})}
    for name, value in params.items():
        if name == "mode" and isinstance(value, str) and value == "direct":
            raise ValueError(
                "mode='direct' is another algorithm, with a class of its own. Use "
                "qsfa_pl.DirectClassifier, or from_preset(..., mode='direct')."
            )
        if name in rules and not rules[name][0](value):
            hint = " None gives exact probabilities." if name.endswith("shots") else ""
            raise ValueError(f"{name} must be {rules[name][1]}, not {value!r}.{hint}")


def check_parameters(estimator: Any) -> None:
    """Raise a ValueError for a value, or a combination, that cannot work."""
    check_values(params := estimator.get_params(deep=False), estimator._rules)
    if params.get("angle_bits") is not None:
        for name, needed in _FOR_ROUNDING.items():
            if params.get(name, needed) != needed:
                raise ValueError(f"angle_bits needs {name}={needed!r}. Set that, or leave it out.")
    if (
        "amplify" in params
        and params["shots"] is None
        and (params["adaptive"] or params["amplify"])
    ):
        raise ValueError("adaptive and amplify do nothing with exact probabilities. Set shots.")
    if params.get("expansion") == "classical" and params["polynomials"] == "ideal":
        raise ValueError(
            "polynomials='ideal' needs expansion='tensor' (--expansion tensor). Without it, the "
            "direct classifier always gets its real polynomial."
        )
    if params.get("max_error") is not None and params["epsilon"] != DEFAULT_EPSILON:
        raise ValueError("max_error chooses each epsilon. Give epsilon or max_error, not both.")
    if "estimation" not in params:
        return
    shots, eta = params["shots"], params["eta"]
    if params["estimation"] == "amplitude":
        if eta is None:
            raise ValueError("estimation='amplitude' needs the error to reach. Set eta.")
        if params["adaptive"]:
            raise ValueError("adaptive=True shares out shots, so it needs estimation='sampling'.")
    elif shots is not None and eta is not None:
        raise ValueError("eta chooses the shots for sampling. Give shots or eta, not both.")
    elif shots is None and eta is None and (params["adaptive"] or params["n_votes"] > 1):
        raise ValueError(
            "adaptive and n_votes do nothing with exact probabilities. Set shots or eta."
        )


def as_python(value: Any) -> Any:
    """A NumPy scalar as the Python one, since small integer types wrap around in arithmetic."""
    return value.item() if isinstance(value, np.generic) else value


def draw_seed(random_state: Any) -> int:
    """One integer from anything that scikit-learn or NumPy takes as a random state."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise ValueError(f"random_state must be an integer, 0 or more, or None, not {random_state!r}.")
