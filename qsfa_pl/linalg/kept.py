from qsfa_pl.linalg.threads import Keeper, kept

__all__ = ["Keeper", "kept"]
