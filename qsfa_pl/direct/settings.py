"""The direct classifier's parameters, checked and frozen, in the groups that each step needs."""

from dataclasses import dataclass

from qsfa_pl.circuits.constructions import Size
from qsfa_pl.direct.expanded import Direct
from qsfa_pl.direct.scoring import Scoring, ScoringOptions
from qsfa_pl.direct.tensor import Tensor
from qsfa_pl.estimators.settings import Settings

SCORINGS: dict[str, type[Scoring]] = {kind.name: kind for kind in (Direct, Tensor)}
"""By the value of the keyword ``expansion``."""


@dataclass(frozen=True)
class ScoreSettings(Settings, ScoringOptions):
    """What the direct classifier stores."""

    expansion: str

    @property
    def circuit(self) -> type[Scoring]:
        """The construction."""
        return SCORINGS[self.expansion]

    def require_room(self, size: Size, spectral: bool) -> None:
        """Refuse a fit that is too large. No device needs eigenvectors for this circuit."""
        self.circuit.require_room(size, self)


@dataclass(frozen=True)
class VoteSettings(Settings):
    """How the direct circuit is measured."""

    shots: int | None
    adaptive: bool
    amplify: bool | None
