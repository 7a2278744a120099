from qsfa_pl.series.inputs import Variables, are_periods

__all__ = ["Variables", "are_periods"]
