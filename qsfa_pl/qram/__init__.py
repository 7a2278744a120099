"""KP-trees, the derivative matrix and mu. `QRAM` is exported from `qsfa_pl`."""
