"""The rule for a prepared vector followed by `ReadOut`."""

from collections.abc import Hashable, Sequence

import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.emulator.amplitudes import amplitudes_of, not_negative, squares
from qsfa_pl.emulator.emulation import Emulation
from qsfa_pl.emulator.evaluation import UnsupportedError
from qsfa_pl.emulator.outcomes import Outcomes, ending_in
from qsfa_pl.templates import ReadOut
from qsfa_pl.templates.plumbing.tensors import pad


@ending_in.register
def _read_out(
    last: ReadOut, before: Sequence[Operator], wanted: set[Hashable], emulation: Emulation
) -> Outcomes:
    template, visible = last.template, [last.flag, *last.index_wires]
    if len(before) != 1 or list(before[0].wires) != template.feature_wires:
        raise UnsupportedError(last.name)
    if wanted & set(template.wires):
        raise UnsupportedError(f"a measurement of the feature or work wires of {last.name}")
    successes = squares(amplitudes_of(template, before[0], emulation))
    failure = not_negative(1 - qp.math.sum(successes, axis=1))[:, None]
    halves = [pad(half, 1 << len(last.index_wires)) for half in (failure, successes)]
    return Outcomes(visible, qp.math.concatenate(halves, axis=1))
