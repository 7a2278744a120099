"""The entries that the docstrings of several templates share."""

import inspect
import re

PARAMETERS = r"""
registers : Registers or dict, optional
    Default: wires ``0, 1, ...``.
wires : iterable, optional
    Instead of `registers`: the work wires, then the feature wires.
X : array-like of shape (n_rows, n_features), QRAM or block encoding
    Centred data.
Xdot : array-like of shape (n_pairs, n_features), QRAM or block encoding
    Differences between rows.
y : array-like of shape (n_rows,)
    The labels. Classes are numbered in sorted order, or as in the ``classes`` of a `QRAM`,
    which needs no `y`.
theta, delta : float
    Singular values of :math:`\dot Z` up to `theta` pass, and none from ``(1 + delta) * theta``.
    With each matrix divided by the root of its length, their squares are the delta values.
floor : float, optional
    Weigh each slow direction by the inverse of its singular value. The weights level off for
    singular values below `floor`.
kappa_t : float, optional
    The condition threshold. Above 1, singular values below ``s_max / kappa_t`` are removed; up
    to 1, it is the share to keep.
smallest : float, optional
    A lower bound on the singular values that are not 0, instead of `kappa_t`. Without it, they
    are computed classically.
encoding : {"triangular", "rows"}
    Store the square factor ``R`` of an array ``M = QR``, which takes fewer qubits, or its rows.
mu : "frobenius", "best", float or sequence of floats
    The normalisation of a stored array: its Frobenius norm; the smallest of that and
    :math:`\mu_p` for several ``p``; or :math:`\mu_p` for one ``p``. See `QRAMBlockEncode`.
angle_bits : int, optional
    Round every RY angle of the rows to a multiple of ``2 pi / 2**angle_bits``, so that
    `by_lookup` can load them from tables.
"""


def with_entries(docstring: str, text: str) -> str:
    """Replace each line such as ``{floor mu}`` by the entries of `text` with those first names.

    Indented lines after it continue the last of those entries.
    """
    entries = {entry[1]: entry[0] for entry in re.finditer(r"(?m)^(\w+).*(?:\n    .*)+", text)}
    return re.sub(
        r"(?m)^\{([\w ]+)\}$",
        lambda line: "\n".join(entries[name] for name in line[1].split()),
        inspect.cleandoc(docstring),
    )
