"""Names that every docstring example may use."""

import numpy as np
import pennylane as qp
import pytest

from qsfa_pl import templates


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, object]) -> None:
    public = {name: getattr(templates, name) for name in templates.__all__}
    doctest_namespace.update(public, np=np, qp=qp)
