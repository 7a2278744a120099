"""Settings and results from Kerenidis and Luongo, arXiv:1805.08837 (Table 1 and its text)."""

PAIRS = 10_000
EPSILON = 1e-5
NOISE = 1e-7
"""The table's ``epsilon / kappa(X)``."""
DELTA = 0.054
ETA = 0.1
SHARE = 0.995
"""The share of singular values that ``kappa_t`` keeps."""
VOTES = 10

COLUMNS = (
    *("d", "frobenius_X", "frobenius_Xdot", "row_l1_X", "row_l1_Xdot", "kappa_X", "kappa_Xdot"),
    *("kappa_t_X", "kappa_t_Xdot", "theta", "accuracy_t", "accuracy"),
)
_ROWS = {
    (40, 2): (860, 22, 102, 0.9, 1.4, 41, 22, 32, 15, 0.38, 96.4, 96.4),
    (80, 2): (3220, 41, 197, 2.7, 3.8, 119, 61, 65, 30, 0.32, 97.3, 97.4),
    (90, 2): (4185, 46, 215, 3.1, 4.4, 143, 74, 72, 35, 0.31, 97.4, 97.4),
    (30, 3): (5455, 73, 81, 5.9, 4.3, 276, 278, 149, 149, 0.06, 98.2, 98.3),
    (35, 3): (8435, 96, 102, 7.8, 5.7, 369, 389, 146, 156, 0.05, 97.5, 98.4),
    (36, 3): (9138, 101, 108, 8.0, 5.3, 388, 412, 149, 159, 0.04, 97.7, 98.5),
}
TABLE = {size: dict(zip(COLUMNS, row, strict=True)) for size, row in _ROWS.items()}
"""By PCA size and degree, as printed. Accuracies are percentages."""
TABLE[36, 3]["accuracy_t_vote"] = 97.9
TABLE[40, 2]["projection_ratio"] = 10
TABLE[30, 3]["projection_ratio"] = 20
PUBLISHED = {name for row in TABLE.values() for name in row}
