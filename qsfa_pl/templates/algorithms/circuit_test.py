"""The name under which the cost analysis knows the test on circuits."""

from qsfa_pl.quantum_data.circuit_test import CircuitTest

__all__ = ["CircuitTest"]
