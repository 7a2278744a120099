"""What circuits cost: queries, gates, Toffoli gates and physical qubits, and classical rivals."""
