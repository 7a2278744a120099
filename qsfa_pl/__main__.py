"""``python -m qsfa_pl`` is the ``qsfa`` command."""

from qsfa_pl.cli import main

main()
