"""The paper's algorithms as sequences of circuits, and the transforms `fuse` and `postselect`."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from qsfa_pl.circuits.fusion import fuse as fuse
    from qsfa_pl.circuits.postselection import postselect as postselect

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"fusion": ["fuse"], "postselection": ["postselect"]}
)
