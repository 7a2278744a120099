"""The modes are in `predictor`."""

from qsfa_pl.estimators.prediction.predictor import CoherentTests, PlainTests

__all__ = ["CoherentTests", "PlainTests"]
