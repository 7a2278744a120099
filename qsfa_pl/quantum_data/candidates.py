"""The operators among which slow ones are sought, as sums of Pauli words."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pennylane as qp
import scipy.linalg

from qsfa_pl._limits import require_memory

LETTERS = "IXYZ"
"""A word is a row with one of these letters' numbers for each wire."""

# Arrays of words x words numbers that are alive at once, in the statistics of a fit.
_SQUARES = 12
# A combination of observables shorter than this share of the longest is a rounding error.
_DEPENDENT = 1e-10


@dataclass(frozen=True, eq=False)
class Candidates:
    """Orthonormal combinations (rows of `basis`) of the Pauli `words` on some `wires`."""

    wires: tuple[Hashable, ...]
    words: np.ndarray
    basis: np.ndarray

    @classmethod
    def local(cls, wires: tuple[Hashable, ...], graph: Any, locality: int, translate: bool) -> Self:
        """All words within `locality` connected wires. The default graph is the open chain.

        With `translate`, words that differ by a shift along `wires` share one coefficient.
        """
        n, edges = len(wires), _edges(wires, graph)
        found: set[tuple[int, ...]] = set()
        for region in _regions(n, edges, locality):
            _require_room(max(len(found), 4 ** len(region)))
            for letters in product(range(4), repeat=len(region)):
                placed = dict(zip(region, letters, strict=True))
                found.add(tuple(placed.get(place, 0) for place in range(n)))
        words = _sorted_words(found - {(0,) * n})
        if not translate:
            return cls(wires, words, np.eye(len(words)))
        is_ring = n > 2 and edges == {frozenset((p + 1) % n for p in edge) for edge in edges}
        kinds = np.unique([_pattern(word, is_ring) for word in words], return_inverse=True)[1]
        members = kinds == np.arange(kinds.max() + 1)[:, None]
        return cls(wires, words, members / np.sqrt(members.sum(axis=1, keepdims=True)))

    @classmethod
    def spanned_by(cls, wires: tuple[Hashable, ...], observables: Any) -> Self:
        """The span of the user's observables, without their constant parts."""
        if isinstance(observables, qp.operation.Operator) or not isinstance(observables, Iterable):
            raise ValueError("observables must be a list of PennyLane operators.")
        sums = [_terms(observable, wires) for observable in observables]
        if not (sums := [terms for terms in sums if terms]):
            raise ValueError("observables holds nothing but constants. Give Pauli operators.")
        words = _sorted_words({word for terms in sums for word in terms})
        _require_room(len(words))
        rows = np.array([[terms.get(tuple(word), 0.0) for word in words] for terms in sums])
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        return cls(wires, words, scipy.linalg.orth(rows.T, _DEPENDENT).T)


def pauli_operators(words: np.ndarray, wires: Sequence[Hashable]) -> list[qp.operation.Operator]:
    """Each word as a PennyLane operator."""
    spelt = [{w: LETTERS[k] for w, k in zip(wires, word, strict=True) if k} for word in words]
    return [qp.pauli.PauliWord(letters).operation() for letters in spelt]


def measurement_settings(words: np.ndarray) -> np.ndarray:
    """Few rows of letters, one for each wire, such that every word agrees with some row.

    Nine settings cover all words on two neighbours of a chain, a ring or a lattice of any size.
    """
    packed = _first_fit(words)
    periodic = _by_colours(words, most=len(packed))
    return packed if periodic is None else periodic


def covers(settings: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Whether each setting (row) measures each word (column)."""
    return np.array([((words == 0) | (words == setting)).all(axis=1) for setting in settings])


def _first_fit(words: np.ndarray) -> np.ndarray:
    """Put each word, longest first, into the first setting that it does not contradict."""
    settings = words[:0]
    for word in words[np.argsort(-np.count_nonzero(words, axis=1), kind="stable")]:
        fitting = np.flatnonzero(((settings == 0) | (word == 0) | (settings == word)).all(axis=1))
        if len(fitting):
            settings[fitting[0]] |= word
        else:
            settings = np.vstack([settings, word])
    return np.where(settings == 0, LETTERS.index("Z"), settings)


def _by_colours(words: np.ndarray, most: int) -> np.ndarray | None:
    """Colour the wires so that no word has a colour twice, and give each colour every letter.

    These settings measure all words of one length equally often. None if they exceed `most`.
    """
    used = (words != 0).astype(np.int64)
    together, colours = used.T @ used > 0, np.zeros(words.shape[1], dtype=np.int64)
    for wire in range(len(colours)):
        colours[wire] = min(set(range(wire + 1)) - set(colours[:wire][together[wire, :wire]]))
    if used.sum(axis=1).max() == 2 and colours.max() < 4 and most >= 9:
        # Any two of a, b, a + b and a + 2b (modulo 3) take all nine pairs of values.
        rows = [(a, b, a + b, a + 2 * b) for a, b in product(range(3), repeat=2)]
        return 1 + np.array(rows)[:, colours] % 3
    if 3 ** (n_colours := int(colours.max()) + 1) > most:
        return None
    return 1 + np.array(list(product(range(3), repeat=n_colours)))[:, colours]


def _edges(wires: tuple[Hashable, ...], graph: Any) -> set[frozenset[int]]:
    """The graph's edges, between places in `wires`."""
    if graph is None:
        return {frozenset((place, place + 1)) for place in range(len(wires) - 1)}
    remedy = "Give pairs of wires, such as [(0, 1), (1, 2)], or a NetworkX graph."
    try:
        pairs = [tuple(edge) for edge in getattr(graph, "edges", graph)]
    except TypeError:
        raise ValueError(f"graph is not a list of edges. {remedy}") from None
    for pair in pairs:
        if len(pair) != 2 or pair[0] == pair[1] or any(wire not in wires for wire in pair):
            raise ValueError(f"The edge {pair} does not join two of {list(wires)}. {remedy}")
    return {frozenset(map(wires.index, pair)) for pair in pairs}


def _regions(n: int, edges: set[frozenset[int]], size: int) -> set[frozenset[int]]:
    """The connected sets of `size` places, and the smaller ones that cannot grow."""
    regions = {frozenset([place]) for place in range(n)}
    for _ in range(min(size, n) - 1):
        grown = [{r | edge for edge in edges if len(r & edge) == 1} or {r} for r in regions]
        regions = set().union(*grown)
        _require_room(len(regions))
    return regions


def _sorted_words(words: set[tuple[int, ...]]) -> np.ndarray:
    """Shortest first, then by their letters, then along the wires."""

    def key(word: tuple[int, ...]) -> tuple[Any, ...]:
        places = [place for place, letter in enumerate(word) if letter]
        return len(places), [word[place] for place in places], places

    return np.array(sorted(words, key=key), dtype=np.int64)


def _pattern(word: np.ndarray, is_ring: bool) -> str:
    """The same text for a word and all its shifts."""
    text = "".join(LETTERS[letter] for letter in word)
    return min(text[k:] + text[:k] for k in range(len(text))) if is_ring else text.strip("I")


def _terms(observable: Any, wires: tuple[Hashable, ...]) -> dict[tuple[int, ...], float]:
    """The coefficient of each word in an observable, but for the identity."""
    if (sentence := getattr(observable, "pauli_rep", None)) is None:
        raise ValueError(
            f"The observable {observable!r} is not a sum of Pauli words. Write it as one; "
            "qp.pauli_decompose does that for a small matrix."
        )
    if outside := [wire for wire in sentence.wires if wire not in wires]:
        raise ValueError(f"An observable acts on {outside}, which wires does not hold. Add them.")
    values = np.array([complex(value) for value in sentence.values()])
    largest = np.abs(values).max(initial=0)
    if not np.isfinite(largest) or (np.abs(values.imag) > _DEPENDENT * largest).any():
        raise ValueError(f"The observable {observable!r} needs real, finite coefficients.")
    return {
        tuple(LETTERS.index(word[wire]) for wire in wires): value
        for word, value in zip(sentence, values.real, strict=True)
        if len(word) and value
    }


def _require_room(n_words: int) -> None:
    what = f"The statistics of at least {n_words:,} Pauli words"
    require_memory(8 * _SQUARES * n_words**2, what, "Lower locality, or give fewer observables.")
