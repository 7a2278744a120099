"""An estimator's parameters, checked and frozen, in the groups that each step needs."""

from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from qsfa_pl.circuits.constructions import Size
from qsfa_pl.circuits.qsfa import Parameters
from qsfa_pl.estimators.parameters import as_python, check_parameters, resolved
from qsfa_pl.qram.training_set import require_room

# Iteration finds the few singular values that a higher kappa_t removes; a lower one needs them all.
_ITERATED_SHARE = 0.99


@dataclass(frozen=True)
class Settings:
    """A group whose fields have the names of parameters. Their docstrings are the estimators'."""

    @classmethod
    def names(cls) -> list[str]:
        """The parameters of this group."""
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, estimator: Any, **given: Any) -> Self:
        """The estimator's present values, except for those `given`. Bad ones are refused.

        A field that has a default keeps it if the estimator has no such parameter.
        """
        check_parameters(estimator)
        params = resolved(estimator.get_params(deep=False))
        values = {name: params[name] for name in cls.names() if name in params} | given
        return cls(**{name: as_python(value) for name, value in values.items()})

    def require_as_before(self, **earlier: Any) -> None:
        """Refuse a batch if these settings, which the first batch has fixed, differ since."""
        for name, first in earlier.items():
            if first != getattr(self, name):
                raise ValueError(
                    f"{name} has changed since the first batch. Set it back to {first}, or "
                    "call fit."
                )


@dataclass(frozen=True)
class Expansion(Settings):
    """The classical steps before standardisation."""

    n_pca: int | None = None
    degree: int = 1
    standardize: bool | str = False


@dataclass(frozen=True)
class SlowSettings(Parameters, Settings):
    """The parameters of Algorithm 1, and how its matrices are made from the data."""

    n_derivatives: int | str | None
    pair_weights: str
    shrinkage: float | str
    dtype: str
    angle_bits: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dtype", np.dtype(self.dtype).name)

    @property
    def needs_rows(self) -> bool:
        """Whether class moments do not suffice."""
        return self.encoding == "rows" or self.n_derivatives is not None

    def require_room(self, size: Size, spectral: bool) -> None:
        """Refuse a fit that memory cannot hold, with all eigenvectors if `spectral`."""
        spectral |= self.kappa_t is not None and self.kappa_t < _ITERATED_SHARE
        # The best mu and the rounding read every entry of d x d matrices, however few the rows are.
        n_rows = 0 if self.mu == "best" or self.angle_bits else size.n_kept_rows
        require_room(size.n_variables, size.degree, n_rows, size.n_kept_moments, spectral)


@dataclass(frozen=True)
class DistanceSettings(Settings):
    """How QFD (Algorithm 2) measures, and how it chooses a class."""

    shots: int | None
    eta: float | None
    estimation: str
    rule: str
    priors: Any
    compact: bool
    n_votes: int
    adaptive: bool

    def __post_init__(self) -> None:
        # Later changes to the caller's list, dictionary or series must not reach this snapshot.
        object.__setattr__(self, "priors", deepcopy(self.priors))

    @property
    def is_papers_rule(self) -> bool:
        """Whether the smallest ``F_k`` wins, so that no denominator is needed."""
        return self.rule == "frobenius" and self.priors is None
