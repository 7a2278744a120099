"""Run the same circuits on any PennyLane device, within its limits and within a budget."""

from typing import TYPE_CHECKING

import lazy_loader

from qsfa_pl.backends.errors import BudgetError, TaskError

__all__ = ["BudgetError", "SharedBudget", "TaskError", "lower", "route", "with_profile"]

if TYPE_CHECKING:
    from qsfa_pl.backends.backend import Backend as Backend
    from qsfa_pl.backends.lookup import with_profile
    from qsfa_pl.backends.qnodes import lower
    from qsfa_pl.backends.routing import route
    from qsfa_pl.cloud.shared import SharedBudget

# Imported on first use, so that the command line can read the profiles without PennyLane.
__getattr__, _, _ = lazy_loader.attach(
    "qsfa_pl",
    submod_attrs={
        "backends.backend": ["Backend"],
        "backends.lookup": ["with_profile"],
        "backends.qnodes": ["lower"],
        "backends.routing": ["route"],
        "cloud.shared": ["SharedBudget"],
    },
)


def __dir__() -> list[str]:
    return __all__
