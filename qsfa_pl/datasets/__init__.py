"""Read MNIST and users' own data."""

from qsfa_pl.datasets.mnist import load_mnist

__all__ = ["load_mnist"]
