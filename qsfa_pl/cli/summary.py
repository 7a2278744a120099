"""What a command says about a model and a run: every field for JSON, and a few lines of text.

With `verbose`, the lines also give the counts, the settings and the smallest classical steps.
"""

from collections.abc import Iterable
from functools import singledispatch
from typing import Any

import numpy as np

from qsfa_pl.cli.options import flag_of
from qsfa_pl.cli.priors import describe_priors
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.parameters import FISHER_OPTIONS, is_auto
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM, DirectClassification, RunReport

Summary = tuple[dict[str, Any], dict[str, str]]

# Classical steps that only compile a circuit or tidy its result. A short summary counts them, and
# names every other step.
_ROUTINE_STEPS = (
    *("standardisation", "scaling rows", "condition number", "the usual size"),
    *("phase and rotation angles", "rotation angles", "making the measured features"),
    *("assembling", "delta values", "counting votes", "adding the priors", "choosing the smallest"),
    "a check of",
)


def describe_run(report: RunReport, verbose: bool) -> str:
    """Where some circuits ran, and how."""
    parts = [f"{report.device} ({report.method})"]
    if verbose:
        parts.append(f"{report.circuits:,} circuits")
    parts.append(f"{report.qubits} qubits")
    parts.append(f"{report.shots:,} shots" if report.shots else "exact probabilities")
    if report.cost:
        parts.append(f"${report.cost:,.2f}")
    return ", ".join(parts)


def describe_classical(steps: Iterable[str], verbose: bool) -> dict[str, str]:
    """The line that names what was computed outside the circuits."""
    every = list(dict.fromkeys(steps))
    main = [step for step in every if not step.startswith(_ROUTINE_STEPS)]
    if verbose or not main or len(every) - len(main) < 2:
        return {"Classical": ", ".join(every)}
    named = ", ".join(main).replace("X and Xdot", "the data")
    return {"Classical": f"{named}, and {len(every) - len(main)} small steps (see --verbose)"}


def describe_inputs(model: Any) -> str:
    """What the polynomial expansion starts from, and its degree."""
    source = f"{model.n_pca} principal components" if model.n_pca else "the columns"
    if model.n_pca and model.standardize_:
        source += " of the standardised columns"
    if count := getattr(model, "n_directions_", None):
        source = f"{count} discriminant direction{'s' * (count > 1)} of {source}"
    degree = getattr(model, "degree_", model.degree)
    return source if degree == 1 else f"{source} expanded to degree {degree}"


def describe_rule(model: Any) -> Summary:
    """How a classifier chooses among the classes."""
    if isinstance(model, DirectClassifier):
        return {"rule": "least squares"}, {}  # its line "Algorithm" says so
    result = {name: getattr(model, f"{name}_", None) for name in FISHER_OPTIONS}
    text = {"frobenius": "frobenius, as in the paper"}.get(model.rule_, model.rule_)
    others = {name: v for name, v in result.items() if name != "rule" and isinstance(v, str)}
    flags = [f"{flag_of(name)} {v}" for name, v in others.items() if v == FISHER_OPTIONS[name]]
    if flags:
        is_whole = len(flags) == len(FISHER_OPTIONS) - 1
        text += ", with " + ("Fisher's options" if is_whole else " ".join(flags))
    priors, line = describe_priors(model)
    return result | priors, {"Rule": text} | line


def _describe_choices(model: Any) -> dict[str, str]:
    """The settings that `fit` took from the data, each as the option that would give it."""
    choices = []
    if is_auto(model.standardize) and model.standardize_:
        choices.append("--standardize, because the columns have unlike units")
    if is_auto(getattr(model, "shrinkage", None)) and model.shrinkage_:
        choices.append(f"--shrinkage {model.shrinkage_:.2g}, because the rows are few")
    if getattr(model, "n_directions_", None):
        choices.append("the directions and the degree, because degree 1 masks a class")
    elif model.degree is None and model.degree_ > 1:
        choices.append(f"--degree {model.degree_}, because degree 1 masks a class")
    return {"Chosen": "\n".join(choices)} if choices else {}


def describe_settings(model: Any) -> dict[str, str]:
    """The options that differ from the estimator's defaults, whoever chose them."""
    defaults, flags = type(model)().get_params(), []
    for name, value in model.get_params().items():
        if (flag := flag_of(name)) and np.ndim(value) == 0 and value != defaults[name]:
            switch = flag if value else flag.replace("--", "--no-")
            flags.append(switch if isinstance(value, bool) else f"{flag} {value}")
    return {"Settings": " ".join(flags) or "the defaults"}


@singledispatch
def model_summary(model: Any, verbose: bool) -> Summary:
    """A fitted classifier; by default a `QSFAClassifier`."""
    n_features = model.components_.shape[1]
    result = {name: getattr(model, name) for name in ("n_pca", "degree", "construction")}
    result |= {"shrinkage": model.shrinkage_, "standardize": model.standardize_}
    result |= {"n_features": n_features, "theta": model.theta_, "delta": model.delta_}
    result |= {"epsilon": model.epsilon_, "dtype": model.dtype_}
    result |= {"delta_values": model.delta_values_.tolist(), "qsfa": vars(model.fit_report_)}
    slow = f"{model.n_components_} slow feature{'s' * (model.n_components_ > 1)}"
    lines = {"Model": f"QSFA and QFD ({model.mode}), with {slow} of {describe_inputs(model)}"}
    if verbose:
        lines["Fit"] = (
            f"{n_features:,} features in {model.dtype_}, threshold theta {model.theta_:.3g}, "
            f"width delta {model.delta_:.2g}"
        )
        lines |= describe_settings(model)
    rule, rule_lines = describe_rule(model)
    lines |= rule_lines | _describe_choices(model)
    return result | rule, lines | {"Training": describe_run(model.fit_report_, verbose)}


@model_summary.register
def _direct_summary(model: DirectClassifier, verbose: bool) -> Summary:
    n_features = model._fitted().model.n_features
    result = {name: getattr(model, name) for name in ("n_pca", "expansion")}
    result |= {"degree": model.degree_, "standardize": model.standardize_}
    result |= {"n_features": n_features, "depth": model.depth_}
    result |= {"algorithm": DIRECT_ALGORITHM, "depth_scores": model.depth_scores_}
    text = describe_inputs(model)
    if model.degree_ > 1 and "polynomial expansion" not in model.fit_report_.classical_steps:
        text += " inside the circuit"
    text += f"; inversion of depth {model.depth_:,}"
    lines = {"Algorithm": DIRECT_ALGORITHM, "Model": text} | _describe_choices(model)
    if verbose:
        lines["Fit"] = f"{n_features:,} features with the constant"
        if trials := (model.depth_scores_ or {}).items():
            scores = ", ".join(f"{depth}: {score:.1%}" for depth, score in trials)
            lines["Depths"] = f"the accuracy of trial fits on held-out rows was {scores}"
        lines |= describe_settings(model)
    return result | describe_rule(model)[0], lines


def labelling_summary(found: Any, verbose: bool) -> Summary:
    """What one call of ``classify`` ran."""
    report = found.report
    each = report.qram_queries / len(found.labels)
    result = vars(report) | {"queries_per_row": each}
    lines = {"Labelling": describe_run(report, verbose)}
    if isinstance(found, DirectClassification):
        # One preparation is thousands of queries here, so the plain name goes to the queries.
        result = {"algorithm": DIRECT_ALGORITHM, **result, "preparations": report.queries}
        result["queries"] = report.qram_queries
        lines = {"Algorithm": DIRECT_ALGORITHM} | lines
    if report.shots:
        lines["Queries"] = f"{each:,.0f} QRAM queries a row, with amplification and failed shots"
    result["n_guessed"] = n_guessed = int(np.count_nonzero(found.guessed))
    if n_guessed:
        lines["Guessed"] = (
            f"{n_guessed:,} of {len(found.labels):,} labels are guesses, which the shots do not "
            "support. Take more shots, or a less noisy device."
        )
    return result, lines
