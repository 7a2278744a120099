from qsfa_pl.backends.compile.program import flatten

__all__ = ["flatten"]
