"""The paper's algorithms as sequences of circuits, and the `fuse` transform."""

from qsfa_pl.circuits.fusion import fuse

__all__ = ["fuse"]
