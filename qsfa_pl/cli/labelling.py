"""Label rows, or only say what that would cost, for ``qsfa run`` and ``qsfa predict``."""

import json
import math
from pathlib import Path
from typing import Any

from qsfa_pl._files import atomic_write
from qsfa_pl.backends.quote import dollars
from qsfa_pl.cli.output import progress, show
from qsfa_pl.cli.summary import describe_rule
from qsfa_pl.estimators.reports import DIRECT_ALGORITHM


def require_recordable(record: Path | None, params: dict[str, Any], dry_run: bool) -> None:
    """Refuse ``--record`` for a run that will have no counts."""
    if record is not None and (dry_run or not (params.get("shots") or params.get("eta"))):
        raise ValueError("--record saves the counts of shots. Give --shots, and no --dry-run.")


def label(classifier: Any, X: Any, record: Path | None, dry_run: bool, as_json: bool) -> Any:
    """The result of ``classify``, after any record is saved. A dry run prints a quote instead."""
    if dry_run:
        return _show_quote(classifier, X, as_json)
    with progress():
        found = classifier.classify(X, record=record is not None)
    if record is not None:
        with atomic_write(record) as stream:
            stream.write(json.dumps(found.record).encode() + b"\n")
    return found


def _show_quote(classifier: Any, X: Any, as_json: bool) -> None:
    """What classifying `X` would take."""
    with progress():
        quote = classifier.quote(X)
    device = str(classifier.device)
    fidelity = None if math.isnan(quote.fidelity) else quote.fidelity
    lines = {"Dry run": f"nothing was sent to {device}", "Qubits": str(quote.qubits)}
    if quote.two_qubit_gates:
        lines["Gates"] = f"{quote.two_qubit_gates:,} two-qubit gates in the longest circuit"
    if fidelity != 1:
        lines["Fidelity"] = "unknown" if fidelity is None else f"{fidelity:.2g}"
        lines["Fidelity"] += " (the worst circuit's share of shots with no error)"
    lines |= {name.title(): f"{getattr(quote, name):,}" for name in ("circuits", "tasks", "shots")}
    lines["Cost"] = dollars(quote.cost)
    rule, line = describe_rule(classifier)
    lines |= line
    result = {"dry_run": True, "device": device, **vars(quote), "fidelity": fidelity, **rule}
    if hasattr(classifier, "depth_"):
        result["algorithm"] = lines["Algorithm"] = DIRECT_ALGORITHM
        may_retry = quote.shots > (classifier.shots or 0) * len(X)
    else:
        may_retry = getattr(classifier, "mode", "") == "coherent"
    if getattr(classifier, "estimation", "") == "amplitude":
        lines["Note"] = "an estimate: later circuits depend on earlier results"
    elif quote.shots and (classifier.adaptive or may_retry):
        lines["Note"] = "at most: later circuits depend on earlier results"
    show(result, lines, as_json)
