"""Record the success of a block template on one wire, and copy its output to others."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from pennylane.operation import Operator

from qsfa_pl.templates.base import Template, flip_if
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, placed, take


class Flagged(Template):
    """A flag, any index wires for a copy of the output, and then the wires of a block template."""

    def __init__(self, template: Any, place: Placement, copies: bool) -> None:
        template = require_block(template, "template", trainable=True)
        index = len(template.output_wires) if copies else 0
        wires = take(place, flag=1, index=index, **template._widths())
        super().__init__(wires=wires, template=template)

    @property
    def template(self) -> BlockTemplate:
        """The block template, on its wires."""
        return self._on_last_wires(self.inner("template"))

    @property
    def flag(self) -> Hashable:
        """The wire that is 1 on success."""
        return self.wires[0]

    def _written(self) -> list[Hashable]:
        return list(self.wires[: -len(self.inner("template").wires)])

    def claim(self, inverted: bool) -> tuple[list[Hashable], list[Hashable]]:
        """A flag of 1 says that the ancillas are 0 again, so only flag and index stay in use."""
        written = self._written()
        return list(self.wires[: len(written) + self.n_work]), written

    def _widths(self) -> dict[str, int]:
        return {"flag": 1, "index": len(self._written()) - 1, **self.inner("template")._widths()}

    def _wrapped(self) -> list[Template]:
        return [self.template]


class Heralded(Flagged):
    r"""Apply the block :math:`A` of a template, and flip the flag wire to 1 where it succeeded.

    .. math:: |0\rangle |x\rangle \to |1\rangle A |x\rangle + |0\rangle |\text{failure}\rangle

    The transform `postselect` then conditions the results on the flag, on every device. This is
    also the form in which the emulator runs a block template without a state vector.

    Parameters
    ----------
    template : block template
        Its own wires do not matter, and it is taken out of the circuit.
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...`` for flag, work and feature.
    wires : iterable, optional
        Instead of `registers`: the flag, the work wires, then the feature wires.

    Examples
    --------
    >>> M = [[0.6, 0], [0, 0.8]]
    >>> registers = layout(M)
    >>> @qp.qnode(qp.device("lightning.qubit"))
    ... def circuit():
    ...     QRAMStatePrep([0, 1], registers.feature)
    ...     Heralded(QRAMBlockEncode(M), registers)
    ...     return qp.probs(registers.flag)
    >>> circuit().round(2).tolist()
    [0.36, 0.64]
    """

    def __init__(
        self, template: BlockTemplate, registers: Placement = None, *, wires: Placement = None
    ) -> None:
        super().__init__(template, placed(registers, wires), copies=False)

    @property
    def normalisation(self) -> float:
        """The factor by which the block is smaller than the matrix that it stands for."""
        return self.template.normalisation

    @property
    def error(self) -> float:
        """The sum of the errors asked of the polynomials inside."""
        return self.template.error

    def block(self) -> np.ndarray:
        """The matrix that the gates apply on success, computed classically."""
        return self.template.block()

    def as_block(self) -> BlockTemplate:
        """The block without its flag, taken out of the circuit for use inside another."""
        return self.nested().inner("template")

    def _gates(self) -> list[Operator]:
        template = self.template
        steps = template._gates() if type(template) is EncodingProduct else [template]
        return [*steps, flip_if(template.ancillas, self.flag)]


class ReadOut(Flagged):
    r"""Apply a block :math:`A`. Where it succeeded, set the flag and copy its output to the index.

    .. math:: P(\text{flag} = 1, \text{index} = k) = |\langle k| A |x\rangle|^2

    After a failure the template's own wires hold a state that its block does not determine, but
    the flag and the index stay 0. So the emulator can measure these without a state vector. As
    gates it is cheaper to measure the template's own wires, and use `postselect`.

    Parameters
    ----------
    template : block template
        Its own wires do not matter, and it is taken out of the circuit.
    registers : Registers or dict, optional
        Default: wires ``0, 1, ...`` for flag, index, work and feature. The index must number the
        rows of the block.
    wires : iterable, optional
        Instead of `registers`: the flag, then the index, work and feature wires.

    Examples
    --------
    >>> from qsfa_pl.circuits import postselect
    >>> M = [[0.6, 0], [0, 0.8]]
    >>> r = layout(M, n_rows=2)
    >>> @postselect(given={r.flag: 1})
    ... @qp.qnode(qp.device("qsfa.emulator"))
    ... def circuit():
    ...     QRAMStatePrep([1, 1], r.feature)
    ...     ReadOut(QRAMBlockEncode(M), r)
    ...     return qp.probs(r.index)
    >>> print(circuit())
    [0.36 0.64]
    """

    def __init__(
        self, template: BlockTemplate, registers: Placement = None, *, wires: Placement = None
    ) -> None:
        super().__init__(template, placed(registers, wires), copies=True)

    @property
    def index_wires(self) -> list[Hashable]:
        """The wires that take the copy."""
        return self._written()[1:]

    def _gates(self) -> list[Operator]:
        template = self.template
        pairs = zip(template.output_wires, self.index_wires, strict=True)
        copies = [flip_if([self.flag, source], target, 1) for source, target in pairs]
        return [template, flip_if(template.ancillas, self.flag), *copies]
