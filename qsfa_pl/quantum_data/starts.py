"""The product states from which the evolution starts, and their exactly known expectations.

Each spin points to a corner of a cube in the Bloch sphere, ``(+-1, +-1, +-1) / sqrt(3)``. The
eight corners span all states of a spin, and no Pauli word has the expectation 0 in them, so every
start says something about every word. A start is the array of these signs, by wire and axis.
"""

import numpy as np
import scipy.linalg

from qsfa_pl.quantum_data.candidates import Candidates

# Passes over the starts, and signs flipped in each start in one pass.
_PASSES, _FLIPS = 4, 4
# With this many starts for each candidate, random ones are nearly as good as chosen ones.
_PLENTY = 4
# Starts are drawn again if a combination of candidates varies less than this share of the most.
# That happens by chance, and only with very few starts.
_LEAST_SPREAD, _DRAWS = 1e-5, 10


def expectations(starts: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Of each word (column) in each start (row)."""
    negative = (starts < 0).reshape(len(starts), -1).astype(np.int64) @ _factors(words).T
    return (1 - 2 * (negative % 2)) * _sizes(words)


def chosen_starts(candidates: Candidates, count: int, seed: int) -> np.ndarray:
    """Random starts, with signs then flipped to make the candidates' values nearly uncorrelated.

    A few random starts leave some combination of candidates nearly constant, and shot noise
    swamps what is learnt about it.
    """
    rng, shape = np.random.default_rng(seed), (count, len(candidates.wires), 3)
    for _ in range(_DRAWS):
        starts = rng.choice([-1, 1], shape)
        if count < _PLENTY * len(candidates.basis):
            _decorrelate(starts, candidates)
        values = expectations(starts, candidates.words) @ candidates.basis.T
        spreads = scipy.linalg.svdvals(values - values.mean(axis=0))
        if spreads[-1] > _LEAST_SPREAD * spreads[0]:
            return starts
    raise ValueError(
        f"With n_starts={count}, some combination of the candidate operators has the same value in "
        "all starts, so nothing can be learnt about it. Raise n_starts."
    )


def _decorrelate(starts: np.ndarray, candidates: Candidates) -> None:
    """Flip signs in place, one start at a time, while that brings the covariance nearer white."""
    words, basis, count = candidates.words, candidates.basis, len(starts)
    scaled = basis * _sizes(words)
    white = scipy.linalg.solve_triangular(np.linalg.cholesky(scaled @ scaled.T), basis, lower=True)
    flips = np.vstack([np.ones(len(words)), 1 - 2 * _factors(words).T])  # the first flips nothing

    def features(values: np.ndarray) -> np.ndarray:
        """White over all starts, with a constant that keeps their means near 0."""
        return np.column_stack([values @ white.T, np.ones(len(values))])

    values = expectations(starts, words)
    rows = features(values)
    gram = rows.T @ rows
    for number in np.tile(np.arange(count), _PASSES):
        gram -= np.outer(rows[number], rows[number])
        for _ in range(_FLIPS):
            trials = features(values[number] * flips)
            lengths = np.square(trials).sum(axis=1)
            # What each trial adds to the squared distance of `gram` from count times the identity.
            costs = 2 * ((trials @ gram) * trials).sum(axis=1) + lengths * (lengths - 2 * count)
            # Ties go to the first on every machine, so that a journal finds the same circuits.
            if not (best := int(np.argmax(costs <= costs.min() + 1e-6))):
                break
            starts[number].flat[best - 1] *= -1
            values[number], rows[number] = values[number] * flips[best], trials[best]
        gram += np.outer(rows[number], rows[number])


def _factors(words: np.ndarray) -> np.ndarray:
    """For each word, which of the signs of a start it multiplies."""
    return (words[:, :, None] == np.arange(1, 4)).reshape(len(words), -1).astype(np.int64)


def _sizes(words: np.ndarray) -> np.ndarray:
    return 3.0 ** (-np.count_nonzero(words, axis=1) / 2)
