"""Fold the success conditions of a block template into one wire."""

from collections.abc import Hashable, Iterable

import numpy as np
from pennylane.operation import Operator

from qsfa_pl.templates.base import Template, flip_if
from qsfa_pl.templates.data.product import EncodingProduct
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, placed, take


class Heralded(Template):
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
        self,
        template: BlockTemplate,
        registers: Placement = None,
        *,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        template = require_block(template, "template", trainable=True)
        work, feature = template.n_work, len(template.feature_wires)
        labels = take(placed(registers, wires), flag=1, work=work, feature=feature)
        super().__init__(wires=labels, template=template)

    @property
    def template(self) -> BlockTemplate:
        """The block template, on its wires."""
        return self.inner("template").on(self.wires[1:])

    @property
    def flag(self) -> Hashable:
        """The wire that is 1 on success."""
        return self.wires[0]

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

    def claim(self, inverted: bool) -> tuple[list[Hashable], list[Hashable]]:
        """A flag of 1 says that the ancillas are 0 again, so only the flag stays in use."""
        return list(self.wires[: 1 + self.n_work]), [self.flag]

    def _widths(self) -> dict[str, int]:
        return {"flag": 1, **self.inner("template")._widths()}

    def _wrapped(self) -> list[Template]:
        return [self.template] if type(self) is Heralded else []

    def _gates(self) -> list[Operator]:
        template = self.template
        steps = template._gates() if type(template) is EncodingProduct else [template]
        return [*steps, flip_if(template.ancillas, self.flag)]
