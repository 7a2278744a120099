from qsfa_pl.datasets.guards import read_npz

__all__ = ["read_npz"]
