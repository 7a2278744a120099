"""``python -m qsfa_pl`` is the ``qsfa`` command."""

from qsfa_pl.cli import main

if __name__ == "__main__":
    main()
