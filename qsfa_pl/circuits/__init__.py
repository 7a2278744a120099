"""The paper's algorithms as sequences of circuits, and the transforms `fuse` and `postselect`."""

from typing import TYPE_CHECKING

import lazy_loader

__all__ = ["fuse", "postselect"]

if TYPE_CHECKING:
    from qsfa_pl.circuits.fusion import fuse
    from qsfa_pl.circuits.postselection import postselect

__getattr__, _, _ = lazy_loader.attach(
    __name__, submod_attrs={"fusion": ["fuse"], "postselection": ["postselect"]}
)


def __dir__() -> list[str]:
    return __all__
