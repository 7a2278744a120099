from collections import Counter

import numpy as np
import pennylane as qp

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import find_profile
from qsfa_pl.backends.tasks import split
from qsfa_pl.cloud.naming import Names, name_pieces


def test_merging_a_phase_step_keeps_the_names_that_a_journal_of_version_1_gave():
    mark = qp.MultiControlledX([0, 1, 2], control_values=[0, 0])
    gates = [qp.RY(np.array([0.1, 0.2]), 0), mark, qp.RZ(0.3, 2), mark]
    program = Program(qp.tape.QuantumScript(gates, [qp.probs([2])]))
    assert [gate.name for gate in program.gates].count("CNOT") == 4
    profile = find_profile("braket.sv1")
    pieces = split([program], [100], profile)
    named = name_pieces(pieces, Names(profile, ["device_arn"]).of, Counter())
    assert list(named) == ["3af7c13152893c4a83660925.0", "ce8009fa165393a0d44aca03.0"]
