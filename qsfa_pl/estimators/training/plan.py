from qsfa_pl.estimators.training.gathering import Plan

__all__ = ["Plan"]
