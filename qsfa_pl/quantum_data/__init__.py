"""Data that circuits prepare: `StateClassifier`, `SlowObservables` and their encodings."""
