"""Copy the output of a block template to wires that say nothing else."""

from collections.abc import Hashable, Iterable

from pennylane.operation import Operator

from qsfa_pl.templates.base import Template, flip_if
from qsfa_pl.templates.plumbing.block import BlockTemplate, require_block
from qsfa_pl.templates.plumbing.registers import Placement, placed, take


class ReadOut(Template):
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
        self,
        template: BlockTemplate,
        registers: Placement = None,
        *,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        template = require_block(template, "template", trainable=True)
        index, feature = len(template.output_wires), len(template.feature_wires)
        sizes = {"flag": 1, "index": index, "work": template.n_work, "feature": feature}
        super().__init__(wires=take(placed(registers, wires), **sizes), template=template)

    @property
    def template(self) -> BlockTemplate:
        """The block template, on its wires."""
        template = self.inner("template")
        return template.on(self.wires[-len(template.wires) :])

    @property
    def flag(self) -> Hashable:
        """The wire that is 1 on success."""
        return self.wires[0]

    @property
    def index_wires(self) -> list[Hashable]:
        """The wires that take the copy."""
        return list(self.wires[1 : -len(self.inner("template").wires)])

    def claim(self, inverted: bool) -> tuple[list[Hashable], list[Hashable]]:
        """A flag of 1 says that the ancillas are 0 again, so the flag and the index stay in use."""
        written = [self.flag, *self.index_wires]
        return list(self.wires[: len(written) + self.n_work]), written

    def _widths(self) -> dict[str, int]:
        return {"flag": 1, "index": len(self.index_wires), **self.inner("template")._widths()}

    def _wrapped(self) -> list[Template]:
        return [self.template]

    def _gates(self) -> list[Operator]:
        template = self.template
        pairs = zip(template.output_wires, self.index_wires, strict=True)
        copies = [flip_if([self.flag, source], target, 1) for source, target in pairs]
        return [template, flip_if(template.ancillas, self.flag), *copies]
