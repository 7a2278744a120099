"""A few rows that stand for a whole table or series."""

import numpy as np


def spread_rows(n_rows: int, most: int) -> np.ndarray:
    """The numbers of at most `most` rows: one at random from each of that many equal stretches.

    Taking every k-th row instead would be biased wherever the rows have a period. MNIST's training
    images alternate between two groups of writers, and a table's classes often take turns. The seed
    is fixed, so that the same data gives the same figures.
    """
    if n_rows <= most:
        return np.arange(n_rows)
    edges = np.arange(most + 1) * n_rows // most
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])
