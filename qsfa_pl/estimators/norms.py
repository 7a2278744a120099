"""Norms to a relative error (Theorems 1 to 3)."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.qsfa import mapped_norm, mapped_state, success_probability
from qsfa_pl.circuits.readout.amplitude import SHOTS, most_steps
from qsfa_pl.circuits.runner import Runs
from qsfa_pl.estimators.parameters import draw_seed
from qsfa_pl.qram.store import as_matrix
from qsfa_pl.templates import Heralded
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate

if TYPE_CHECKING:
    from qsfa_pl.backends import SharedBudget

# A quote allows for a device whose noise leaves only this share of the emulator's amplitude.
_LEAST_SHARE = 0.5


def estimate_norm(
    template: Heralded | BlockTemplate,
    x: Any,
    eta: float,
    *,
    device: Any = "qsfa.emulator",
    random_state: Any = None,
    max_cost: "float | SharedBudget | None" = None,
    journal: str | os.PathLike[str] | None = None,
) -> float:
    """Estimate the norm of a template's output by amplitude estimation.

    Parameters
    ----------
    template : block template or SlowFeatureMap
        Stands for a matrix ``M``.
    x : array-like of shape (n_features,) or (n_rows, n_features), or QRAM
        A vector for ``|M x|``; rows for the Frobenius norm of all their images, such as ``|Y|``.
    eta : float
        The relative error, which holds with probability 95%, beside the template's own `error`.
    device : str or PennyLane device
        A device's name, a profile's name or a device.
    random_state : int, optional
        Fixes the shots.
    max_cost : float or SharedBudget, optional
        US dollars that a paid device may spend. They must cover the worst case, which the emulator
        finds.
    journal : path, optional
        Where the tasks of a paid device are recorded, so that an interrupted call resumes.

    Examples
    --------
    >>> norm = estimate_norm(QRAMBlockEncode([[3, 0], [0, 4]]), [1, 1], 0.01, random_state=0)
    >>> abs(norm - 5) < 0.05
    True
    """
    if not 0 < eta < 1:
        raise ValueError(f"eta must lie between 0 and 1, not {eta}.")
    with quietly():
        heralded = template if isinstance(template, Heralded) else Heralded(template)
    rows = as_matrix([x] if len(np.shape(x)) == 1 else x, "x")
    if rows.shape[1] != (d := heralded.template.shape[1]):
        raise ValueError(f"x has {rows.shape[1]} features, but the template takes {d}.")
    backend = Backend(
        device, seed=draw_seed(random_state), max_cost=max_cost, journal=journal, signed=False
    )
    shots = max(SHOTS, backend.profile.limits.min_shots)
    if backend.paid:
        success = success_probability(Backend("qsfa.emulator"), heralded, rows, None)
        steps = most_steps(_LEAST_SHARE * np.sqrt(success), eta, shots)
        plan = [Runs(n, shots, mapped_state(heralded, rows, rounds)) for rounds, n in steps]
        backend.require_worst_case(
            plan,
            "A larger eta lowers it.",
            lambda free: mapped_norm(free, heralded, rows, eta, shots),
        )
    return mapped_norm(backend, heralded, rows, eta, shots)
