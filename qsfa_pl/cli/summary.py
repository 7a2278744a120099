"""What a command says about its data, its model and its run."""

import json
import math
import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from qsfa_pl._files import is_stdout_taken
from qsfa_pl.backends.quote import dollars
from qsfa_pl.cli.options import flag_of
from qsfa_pl.cli.output import printable, progress
from qsfa_pl.cli.sources import Source
from qsfa_pl.datasets.tables.labels import reading_order
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.estimators.parameters import FISHER_OPTIONS, is_auto
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM, DirectClassification, RunReport
from qsfa_pl.presets import Preset

# Classical steps that only compile a circuit or tidy its result. A short summary counts them, and
# names every other step.
_ROUTINE_STEPS = (
    *("standardisation", "scaling rows", "condition number", "the usual size"),
    *("phase and rotation angles", "rotation angles", "making the measured features"),
    *("assembling", "delta values", "counting votes", "adding the priors", "choosing the smallest"),
    "a check of",
)
# Classes count as unequal from this ratio of their sizes. In MNIST it is 1.24.
_UNEQUAL = 1.3


class Summary:
    """Each fact is added once, for all three outputs.

    These are the `fields` of ``--json``, the `short` lines of text, and the `full` ones of
    ``--verbose`` and of a report, which also give the counts, the settings and the smallest steps.
    """

    def __init__(self, **fields: Any) -> None:
        self.fields = fields
        self.short: dict[str, str] = {}
        self.full: dict[str, str] = {}

    def say(self, name: str, text: str, in_full: str | None = None) -> None:
        """Add a line, which may have a longer form."""
        self.short[name], self.full[name] = text, in_full or text

    def show(self, as_json: bool, verbose: bool = False, is_aside: bool = False) -> None:
        """Print JSON, or else two columns; those on stderr if stdout has other results."""
        if as_json:
            print(json.dumps(self.fields, default=_for_json))
            return
        lines = self.full if verbose else self.short
        width, file = max(map(len, lines)), sys.stderr if is_aside or is_stdout_taken() else None
        for name, text in lines.items():
            indented = ("\n  " + " " * width).join(map(printable, text.split("\n")))
            print(f"{printable(name):<{width}}  {indented}", file=file)

    def add_accuracy(self, truth: np.ndarray, labels: np.ndarray, trained_on: np.ndarray) -> None:
        """How many `labels` are right, and the balanced accuracy if the classes differ in size."""
        from scipy.stats import binomtest

        right, total = int((labels == truth).sum()), len(truth)
        low, high = binomtest(right, total).proportion_ci(method="wilson")
        shares = [(labels[truth == one] == one).mean() for one in sorted(set(truth))]
        mean = float(sum(shares) / len(shares))
        self.fields |= {"accuracy": right / total, "interval": [low, high], "n_test": total}
        self.fields["balanced_accuracy"] = mean
        interval = f"95% interval {low:.2%} to {high:.2%}"
        self.say("Accuracy", f"{right / total:.2%} ({right:,} of {total:,}; {interval})")
        sizes = Counter(trained_on.tolist()).values()
        if max(sizes) >= _UNEQUAL * min(sizes):
            meaning = "the mean accuracy of the classes, which differ in size"
            self.say("Balanced", f"{mean:.2%} ({meaning})")

    def add_source(self, source: Source) -> None:
        """What the reader chose, and the columns that it encoded as categories."""
        self.fields |= {"n_train": len(source.y), "reading": source.choices}
        if source.choices:
            self.say("Reading", "\n".join(source.choices))
        if source.layout is not None and any(source.layout["categories"]):
            numbers = [i for i, role in enumerate(source.layout["roles"], 1) if role == "feature"]
            names = source.layout["names"] or [f"column {number}" for number in numbers]
            pairs = zip(names, source.layout["categories"], strict=True)
            self.say("One-hot", ", ".join(f"{name!r} ({len(own)})" for name, own in pairs if own))

    def add_classifier(self, trained: Preset) -> None:
        """What was fitted, and the settings that the fit or a search took from the data."""
        model, accuracy = trained.classifier, trained.validation_accuracy
        chosen = "" if accuracy is None else f"; chosen by validation ({accuracy:.1%})"
        self.fields |= {"n_pca": model.n_pca, "standardize": model.standardize_}
        if isinstance(model, DirectClassifier):
            return self._add_direct(model, chosen)
        n_features = model.components_.shape[1]
        self.fields |= {"degree": model.degree, "shrinkage": model.shrinkage_}
        self.fields |= {"n_features": n_features, "epsilon": model.epsilon_, "dtype": model.dtype_}
        self.fields["qsfa"] = vars(model.fit_report_)
        self.say("Model", f"QSFA and QFD ({model.mode}), with {slow_features(model)}{chosen}")
        self.add_map(model, f"in {model.dtype_}")
        self.full["Settings"] = _settings(model)
        self.add_rule(model)
        self._add_choices(model)
        self.add_run("Training", model.fit_report_)

    def _add_direct(self, model: DirectClassifier, chosen: str) -> None:
        n_features = model._fitted().model.n_features
        self.fields |= {"expansion": model.expansion, "degree": model.degree_}
        self.fields |= {"n_features": n_features, "depth": model.depth_}
        self.fields["depth_scores"] = model.depth_scores_
        self.add_algorithm()
        text = _inputs(model)
        if model.degree_ > 1 and "polynomial expansion" not in model.fit_report_.classical_steps:
            text += " inside the circuit"
        self.say("Model", f"{text}; inversion of depth {model.depth_:,}{chosen}")
        self._add_choices(model)
        self.full["Fit"] = f"{n_features:,} features with the constant"
        if trials := (model.depth_scores_ or {}).items():
            scores = ", ".join(f"{depth}: {score:.1%}" for depth, score in trials)
            self.full["Depths"] = f"the accuracy of trial fits on held-out rows was {scores}"
        self.full["Settings"] = _settings(model)
        self.add_rule(model)

    def add_algorithm(self) -> None:
        """What every output of the direct classifier says of it."""
        self.fields["algorithm"] = DIRECT_ALGORITHM
        self.say("Algorithm", DIRECT_ALGORITHM)

    def _add_choices(self, model: Any) -> None:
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
        if choices:
            self.say("Chosen", "\n".join(choices))

    def add_map(self, model: Any, about_features: str) -> None:
        """The slow feature map that a fit has found."""
        self.fields |= {"construction": model.construction, "delta_values": model.delta_values_}
        self.fields |= {"theta": model.theta_, "delta": model.delta_}
        self.full["Fit"] = (
            f"{model.components_.shape[1]:,} features {about_features}, "
            f"threshold theta {model.theta_:.3g}, width delta {model.delta_:.2g}"
        )

    def add_rule(self, model: Any) -> None:
        """How a classifier chooses among the classes, with any priors that are numbers."""
        if isinstance(model, DirectClassifier):
            self.fields["rule"] = "least squares"  # its line "Algorithm" says so
            return
        used = {name: getattr(model, f"{name}_", None) for name in FISHER_OPTIONS}
        self.fields |= used
        text = {"frobenius": "frobenius, as in the paper"}.get(model.rule_, model.rule_)
        others = {name: v for name, v in used.items() if name != "rule" and isinstance(v, str)}
        flags = [f"{flag_of(name)} {v}" for name, v in others.items() if v == FISHER_OPTIONS[name]]
        if flags:
            is_whole = len(flags) == len(FISHER_OPTIONS) - 1
            text += ", with " + ("Fisher's options" if is_whole else " ".join(flags))
        self.say("Rule", text)
        if not isinstance(priors := model.priors, str | None):
            names = model.classes_.tolist()
            shares = {str(names[k]): float(priors[k] / sum(priors)) for k in reading_order(names)}
            self.fields["class_priors"] = shares
            self.say("Priors", ", ".join(f"{name}={share:.3g}" for name, share in shares.items()))

    def add_run(self, name: str, report: RunReport) -> None:
        """Where some circuits ran, and how."""
        where, how = f"{report.device} ({report.method})", f"{report.qubits} qubits, "
        how += f"{report.shots:,} shots" if report.shots else "exact probabilities"
        if report.cost:
            how += f", ${report.cost:,.2f}"
        self.say(name, f"{where}, {how}", f"{where}, {report.circuits:,} circuits, {how}")

    def add_labelling(self, found: Any) -> None:
        """What one call of ``classify`` ran."""
        report, n_guessed = found.report, int(np.count_nonzero(found.guessed))
        each = report.qram_queries / len(found.labels)
        self.fields |= vars(report) | {"queries_per_row": each, "n_guessed": n_guessed}
        if isinstance(found, DirectClassification):
            # One preparation is thousands of queries here, so the plain name goes to the queries.
            self.fields |= {"preparations": report.queries, "queries": report.qram_queries}
            self.add_algorithm()
        self.add_run("Labelling", report)
        if report.shots:
            queries = f"{each:,.0f} QRAM queries a row"
            self.say("Queries", f"{queries}, with amplification and failed shots")
        if n_guessed:
            self.say(
                "Guessed",
                f"{n_guessed:,} of {len(found.labels):,} labels are guesses, which the shots do "
                "not support. Take more shots, or a less noisy device.",
            )

    def add_classical(self, steps: Iterable[str]) -> None:
        """What was computed outside the circuits."""
        self.fields["classical_steps"] = every = list(dict.fromkeys(steps))
        self.say("Classical", ", ".join(every))
        main = [step for step in every if not step.startswith(_ROUTINE_STEPS)]
        if main and (n_small := len(every) - len(main)) > 1:
            named = ", ".join(main).replace("X and Xdot", "the data")
            self.short["Classical"] = f"{named}, and {n_small} small steps (see --verbose)"


def show_quote(classifier: Any, X: np.ndarray, as_json: bool) -> None:
    """Print what classifying `X` would take, for ``--dry-run``."""
    with progress():
        quote = classifier.quote(X)
    summary = Summary(dry_run=True, device=str(classifier.device), **vars(quote))
    summary.say("Dry run", f"nothing was sent to {classifier.device}")
    summary.say("Qubits", str(quote.qubits))
    if quote.two_qubit_gates:
        summary.say("Gates", f"{quote.two_qubit_gates:,} two-qubit gates in the longest circuit")
    summary.fields["fidelity"] = fidelity = None if math.isnan(quote.fidelity) else quote.fidelity
    if fidelity != 1:
        share = "unknown" if fidelity is None else f"{fidelity:.2g}"
        summary.say("Fidelity", f"{share} (the worst circuit's share of shots with no error)")
    for name in ("circuits", "tasks", "shots"):
        summary.say(name.title(), f"{summary.fields[name]:,}")
    summary.say("Cost", dollars(quote.cost))
    summary.add_rule(classifier)
    if isinstance(classifier, DirectClassifier):
        summary.add_algorithm()
        may_retry = quote.shots > (classifier.shots or 0) * len(X)
    else:
        may_retry = getattr(classifier, "mode", "") == "coherent"
    if getattr(classifier, "estimation", "") == "amplitude":
        summary.say("Note", "an estimate: later circuits depend on earlier results")
    elif quote.shots and (classifier.adaptive or may_retry):
        summary.say("Note", "at most: later circuits depend on earlier results")
    summary.show(as_json)


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the singular or the plural."""
    return f"{count:,} {noun}{'s' * (count > 1)}"


def slow_features(model: Any) -> str:
    """How many slow features a model has, and of what."""
    return f"{counted(model.n_components_, 'slow feature')} of {_inputs(model)}"


def _inputs(model: Any) -> str:
    """What the polynomial expansion starts from, and its degree."""
    source = f"{model.n_pca} principal components" if model.n_pca else "the columns"
    if model.n_pca and getattr(model, "standardize_", False):
        source += " of the standardised columns"
    if count := getattr(model, "n_directions_", None):
        source = f"{counted(count, 'discriminant direction')} of {source}"
    degree = getattr(model, "degree_", model.degree)
    return source if degree == 1 else f"{source} expanded to degree {degree}"


def _settings(model: Any) -> str:
    """The options that differ from the estimator's defaults, whoever chose them."""
    defaults, flags = type(model)().get_params(), []
    for name, value in model.get_params().items():
        if (flag := flag_of(name)) and np.ndim(value) == 0 and value != defaults[name]:
            switch = flag if value else flag.replace("--", "--no-")
            flags.append(switch if isinstance(value, bool) else f"{flag} {value}")
    return " ".join(flags) or "the defaults"


def _for_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
