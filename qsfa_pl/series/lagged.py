"""The moments of lagged pairs."""

from qsfa_pl.qram.lagged import LaggedMoments as LaggedMoments
