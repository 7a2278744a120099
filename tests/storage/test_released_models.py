"""Files written by earlier releases give the answers that those releases gave."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from qsfa_pl import load
from tests.storage.released_models import answers

FILES = sorted((Path(__file__).parent / "fixtures").glob("v*/*.model"))


def test_no_version_has_lost_a_file():
    assert Counter(path.parent.name for path in FILES) == {"v1": 6, "v2": 12, "v3": 8, "v4": 7}


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.TimescaleWarning")  # of a random walk
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_file_gives_its_recorded_answers(path):
    recorded = np.load(path.with_name("answers.npz"))
    found = answers(path.stem, load(path), recorded["X"], recorded["y"])
    for question, answer in found.items():
        expected = recorded[f"{path.stem}: {question}"]
        # Polynomials may be designed anew, each within its epsilon of 1e-5.
        np.testing.assert_allclose(answer, expected, atol=2e-4 * np.abs(expected).max())
