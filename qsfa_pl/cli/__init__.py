"""The ``qsfa`` command."""

from qsfa_pl.cli.app import main

__all__ = ["main"]
