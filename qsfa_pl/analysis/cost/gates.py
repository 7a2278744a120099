"""The gates of a circuit with its QRAM compiled, counted without building it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pennylane as qp

from qsfa_pl.backends.compile.lowering import lowered_counts
from qsfa_pl.templates import SingularValueTransform
from qsfa_pl.templates.base import Parts, quietly
from qsfa_pl.templates.plumbing.walk import Walk


def compiled_gates(operators: Sequence[Any], estimate: bool = False) -> dict[str, int]:
    """The RX, RY, RZ, CNOT and Hadamard gates, with every query compiled to gates too."""
    return dict(_Compiled(estimate).total(operators).most_common())


class _Compiled(Walk):
    def of_gate(self, gate: Any) -> Counter[str]:
        return lowered_counts(gate)

    def opened(self, template: Any) -> tuple[Counter[str], Parts]:
        own, parts = Counter[str](), []
        for part, times in template.parts(self.estimate):
            if isinstance(template, SingularValueTransform) and part.name == "MultiControlledX":
                # The two controlled X gates around a phase are lowered together with its RZ,
                # which is counted as a part of its own.
                with quietly():
                    pair = lowered_counts(part, qp.RZ(0.0, part.wires[-1]), part) - Counter(RZ=1)
                own.update({name: count * (times // 2) for name, count in pair.items()})
            else:
                parts.append((part, times))
        return own, parts
