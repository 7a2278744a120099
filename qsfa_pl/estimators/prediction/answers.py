"""These are in `reports` and `backends.quote`."""

from qsfa_pl.backends.quote import total_quote
from qsfa_pl.estimators.reports import BasePredictor

__all__ = ["BasePredictor", "total_quote"]
