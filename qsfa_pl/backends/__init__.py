"""Run the same circuits on any PennyLane device, within its limits and within a budget."""

from typing import TYPE_CHECKING

import lazy_loader

from qsfa_pl.backends.errors import BudgetError, TaskError

__all__ = ["BudgetError", "SharedBudget", "TaskError", "lower", "route", "with_profile"]

if TYPE_CHECKING:
    from qsfa_pl.backends.backend import Backend as Backend
    from qsfa_pl.backends.compile.lowering import lower
    from qsfa_pl.backends.lookup import with_profile
    from qsfa_pl.backends.vendors.routing import route
    from qsfa_pl.cloud.budget import SharedBudget

# Imported on first use, so that the command line can read the profiles without PennyLane.
__getattr__, _, _ = lazy_loader.attach(
    "qsfa_pl",
    submod_attrs={
        "backends.backend": ["Backend"],
        "backends.lookup": ["with_profile"],
        "backends.compile.lowering": ["lower"],
        "backends.vendors.routing": ["route"],
        "cloud.budget": ["SharedBudget"],
    },
)


def __dir__() -> list[str]:
    return __all__
