"""Quantum Slow Feature Analysis and the Quantum Frobenius Distance classifier for PennyLane."""

__version__ = "0.1.0"
