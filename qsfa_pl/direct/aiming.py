"""Choose each point's rounds of amplification, from a guess and from its shots so far."""

import numpy as np

# The posterior lives on this grid of ratios of the true amplitude to the guess, about 6% apart.
_RATIOS = np.geomspace(1 / 300, 5, 128)
# A Cauchy prior on their logarithm. Nine in ten MNIST images lie within 30% of the guess, and the
# heavy tails let a few failures outweigh a guess that is far off.
_LOG_PRIOR = -np.log1p(np.square(np.log(_RATIOS) / 0.1))
# The calls to the circuit in one shot are chosen among powers of 1.2 around 1 / guess. Being one
# step off costs under 1% in efficiency, and the coarse grid lets many points share a circuit.
_STEP = 1.2
_STEPS = np.arange(-8, 30)
# A run counts as at most this many shots. More would resolve the amplitude more finely than the
# grid does, and could rule out the ratios on both sides of the true one.
_MOST_EVIDENCE = 32


class Aim:
    """A posterior for the amplitude of success of each point.

    With the amplitude ``sin t``, a shot of ``r`` rounds makes ``2r + 1`` calls to the circuit and
    succeeds with the probability ``sin((2r + 1) t)**2``. The rounds are those with the most
    expected successes for each call. If ``t`` is known, they give a success rate of 84%.
    """

    def __init__(self, guesses: np.ndarray) -> None:
        self._angles = np.arcsin((guesses[:, None] * _RATIOS).clip(max=1))
        nearest = np.round(-np.log(guesses.clip(max=1)) / np.log(_STEP))
        self._choices = np.round((_STEP ** (nearest[:, None] + _STEPS) - 1) / 2).astype(np.int64)
        self._log_weights = np.tile(_LOG_PRIOR, (len(guesses), 1))

    def rounds(self, chosen: np.ndarray) -> np.ndarray:
        """The best rounds for the points with these numbers."""
        log_weights, choices = self._log_weights[chosen], self._choices[chosen]
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True), dtype=np.float32)
        angles = self._angles[chosen].astype(np.float32)  # whose sine is several times faster
        yields = [
            (weights * np.square(np.sin(calls[:, None] * angles))).sum(axis=1) / calls
            for calls in (2 * choices.T + 1).astype(np.float32)
        ]
        return choices[np.arange(len(choices)), np.argmax(yields, axis=0)]

    def learn(
        self, chosen: np.ndarray, rounds: np.ndarray, successes: np.ndarray, shots: int
    ) -> None:
        """Take in how many of `shots` succeeded for each of the chosen points."""
        rates = np.square(np.sin((2 * rounds[:, None] + 1) * self._angles[chosen]))
        rates, good = rates.clip(1e-12, 1 - 1e-12), successes[:, None]  # finite logarithms
        evidence = good * np.log(rates) + (shots - good) * np.log1p(-rates)
        self._log_weights[chosen] += evidence * min(1, _MOST_EVIDENCE / shots)
