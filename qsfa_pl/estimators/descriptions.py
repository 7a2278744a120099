"""The entries of the docstrings that the estimators share."""

from typing import TypeVar

from qsfa_pl.templates.plumbing.descriptions import with_entries

Kind = TypeVar("Kind", bound=type)

_TEXT = """
n_components : int, optional
    How many slow features to keep. Default: one less than the number of classes; 1 without
    labels; with `theta`, all that pass.
theta : float, optional
    The threshold: directions with a delta value up to ``theta**2`` pass. By default a binary
    search finds it.
delta : float, optional
    The width of the step: no direction passes from ``((1 + delta) * theta)**2`` on. By default
    the search finds it. If only `theta` is given, it is 0.05.
kappa_t : float, optional
    The condition threshold: a condition number above 1, or the share of singular values to
    keep, such as the paper's 0.995.
n_derivatives : int or "paper", optional
    Pairs to sample in each class; ``"paper"`` is ``|T_k| log |T_k|``. Default: all pairs.
pair_weights : {"auto", "equal", "class"}
    With labels: all pairs weigh the same, so that a class counts as ``n_k**2``, or each weighs
    ``1 / n_k``, as in Fisher's discriminant. ``"auto"`` is ``"class"`` in a classifier with no
    named rule and for the stack construction, and otherwise ``"equal"``.
construction : {"nested", "polar", "stack"}
    The circuit of the slow feature map. ``"nested"`` is the paper's. ``"polar"`` gives the same
    distances for far fewer queries. ``"stack"`` needs labels, and takes the fewest qubits and
    queries: it reads the slow directions off the class means.
epsilon : float
    The error of each polynomial. The threshold search lowers it to ``0.04 / n_components``
    if it is larger, and the nested construction keeps that value.
max_error : float, optional
    Instead of `epsilon`: a bound on the whole map's error, as in `SlowFeatureMap.error`.
encoding : {"triangular", "rows"}
    What the QRAM stores: a triangular factor of each matrix, or all its rows, as in the paper.
mu : {"frobenius", "best"}
    The normalisation of the block encodings. ``"best"`` takes the paper's ``mu`` where that is
    smaller than the Frobenius norm.
polynomials : {"auto", "exact", "ideal"}
    On the emulator: apply the circuits' real polynomials, or the functions they approximate.
noise : float
    On the emulator: the error of each singular value of ``X``, as a share of the largest.
dtype : {"float64", "float32"}
    On the emulator: the precision of the moments and Gram matrices. ``"float32"`` takes half
    the time and memory. Where the conditioning needs more, the fit gives a `PrecisionWarning`
    and uses ``"float64"``.
rule : {"auto", "frobenius", "distance", "centroid"}
    How a class is chosen. ``"frobenius"`` takes the smallest ``F_k``, as the paper does.
    ``"distance"`` multiplies ``F_k`` by its denominator, which leaves the mean squared distance
    to the class's rows. ``"centroid"`` prepares only the class's mean, so that ``F_k`` and the
    distance are those to the centroid. ``"auto"`` is ``"centroid"``, or ``"distance"`` with
    ``compact=False``.
priors : "auto", "empirical", array-like of shape (n_classes,), dict or None
    Favour the classes by their shares of the training rows, in the given proportions, or not at
    all. A list is in the order of `classes_`. A dictionary goes by label, and so does a pandas
    series whose index holds the labels. ``"auto"`` is ``"empirical"``, or None if `rule` is named.
compact : bool
    Prepare one row that has the same ``F_k``, instead of all the rows of a class. A circuit with
    the slow feature map inside prepares ``2d`` rows for ``d`` features.
shots : int, optional
    For each point and class; with amplitude estimation, for each of its steps. Default: exact
    probabilities.
eta : float, optional
    Estimate each ``F_k`` to this error with probability 95%.
estimation : {"sampling", "amplitude"}
    Reach `eta` with ``O(1 / eta**2)`` shots, or with ``O(1 / eta)`` queries in deeper circuits.
adaptive : bool
    Spend the shots in stages, and only on the classes that could still win. The distances of
    the others are rougher than `shots` or `eta` would give.
n_votes : int
    Classify this many times, and take the majority.
device : str or PennyLane device
    Runs the circuits: a device's name, a profile's name or a device.
random_state : int, optional
    Fixes sampled pairs, the emulator's noise and, where the device allows it, the shots.
max_cost : float or SharedBudget, optional
    US dollars that one call may spend, or a budget that several calls and clones share. A paid
    device runs nothing without it.
journal : path, optional
    Where the tasks of a paid device are recorded, so that an interrupted call resumes.
classes_ : ndarray of shape (n_classes,)
    The sorted labels.
n_components_ : int
    The number of slow features.
delta_values_ : ndarray of shape (n_components,)
    Each feature's mean squared difference over the pairs, for unit variance. It is computed
    classically, from the Gram matrices and the extracted features.
theta_, delta_, epsilon_ : float
    The step and the error of the polynomials, as the circuits use them.
pair_weights_, weighting_, shrinkage_, standardize_, dtype_ : str, float or bool
    The settings that the fit used, whether they were given or chosen.
success_probability_ : float
    Of the map on ``|X>``, as measured.
slow_norm_ : float
    ``|Y|_F / sqrt(n_samples)``, from that probability.
fit_report_ : RunReport
    What ran where during the fit, and which steps were classical.
"""


def described(kind: Kind) -> Kind:
    """Replace each line of a class's docstring such as ``{shots eta}`` by those entries."""
    kind.__doc__ = with_entries(kind.__doc__ or "", _TEXT)
    return kind
