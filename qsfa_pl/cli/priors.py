"""``--priors``: from what the user typed to one weight for each of a model's classes."""

import re
from collections.abc import Sequence
from typing import Any

# A label may hold commas and equals signs, so an entry ends at the first "=NUMBER," in the text.
_ENTRY = re.compile(r"(.+?)=\s*([\d.eE+-]+)\s*(?:,|$)")


class Weights(list[float]):
    """The numbers in the order typed, and their `labels` if they were typed as LABEL=WEIGHT."""

    labels: tuple[str, ...] = ()


def parse_priors(text: str) -> Weights | str | None:
    """The value of ``--priors``, before the classes are known."""
    if text in ("none", "empirical", "auto"):
        return None if text == "none" else text
    entries = list(_ENTRY.finditer(text))
    is_named = bool(entries) and "".join(entry[0] for entry in entries) == text
    try:
        weights = Weights(map(float, [e[2] for e in entries] if is_named else text.split(",")))
    except ValueError:
        raise ValueError(
            f"--priors must be none, empirical, or like cat=0.9,dog=0.1 or 0.9,0.1, not {text!r}."
        ) from None
    weights.labels = tuple(entry[1].strip() for entry in entries)
    return weights


def with_class_order(params: dict[str, Any], classes: Sequence[Any]) -> dict[str, Any]:
    """`params`, with typed priors put in the order of the estimator's `classes`."""
    from qsfa_pl.datasets.tables.header import listing
    from qsfa_pl.datasets.tables.labels import reading_order

    if not isinstance(weights := params.get("priors"), Weights):
        return params
    order = reading_order(classes)
    places = [_place(label, classes) for label in weights.labels] or order
    if len(weights) != len(classes) or set(places) != set(order):
        raise ValueError(
            f"--priors must give one weight for each of the {len(classes)} classes: "
            f"{listing([str(classes[place]) for place in order])}."
        )
    return params | {"priors": [weight for _, weight in sorted(zip(places, weights, strict=True))]}


def _place(label: str, classes: Sequence[Any]) -> int:
    """The class spelled as `label`, or else the only one that looks or counts the same; or -1."""
    from qsfa_pl.datasets.tables.cells import parse_number
    from qsfa_pl.datasets.tables.labels import appearance

    for key in (str, appearance, lambda text: parse_number(text, ".")):
        places = [place for place, name in enumerate(classes) if key(str(name)) == key(label)]
        if len(places) == 1 and key(label) is not None:
            return places[0]
    return -1


def describe_priors(classifier: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """Each prior that was given as a number beside its class, for JSON and as a line of text."""
    from qsfa_pl.datasets.tables.labels import reading_order

    priors = getattr(classifier, "priors", None)
    if isinstance(priors, str | None):
        return {}, {}
    classes = classifier.classes_.tolist()
    shares = {str(classes[k]): float(priors[k] / sum(priors)) for k in reading_order(classes)}
    text = ", ".join(f"{label}={share:.3g}" for label, share in shares.items())
    return {"class_priors": shares}, {"Priors": text}
