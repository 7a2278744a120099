from qsfa_pl.errors import warn_caller

__all__ = ["warn_caller"]
