"""The most circuits that a fit of QSFA can run, from the bounds of each of its steps."""

from qsfa_pl.circuits import threshold
from qsfa_pl.circuits.readout.rare_success import most_runs
from qsfa_pl.circuits.runner import Runs
from qsfa_pl.circuits.tomography import most_circuits
from qsfa_pl.estimators.settings import SlowSettings

# A map's squared normalisation moves with its step and its error. The polar one's moves most: by up
# to 1 + 4 for the largest delta value, and by a little for the step's own scaling.
_NORMALISATION_RANGE = 8


def most_fit_runs(settings: SlowSettings, rank: int, d: int, unit: float, amplify: bool) -> Runs:
    """The worst case of `solve`, for data of this rank in `d` features.

    `unit` is the success probability of one direction under the first map that is tried, and
    `amplify` says whether the counts are amplified.
    """
    counts = 2  # of the directions that the step passes, and of the final map's success
    if settings.theta is None:
        counts += settings.circuit.most_search_counts
    unit /= _NORMALISATION_RANGE
    if settings.weighting == "slowness":
        counts += threshold.MOST_FLOOR_COUNTS
        unit /= threshold.LARGEST_WEIGHT_RATIO**2

    plain, amplified = most_circuits(rank, d, None), most_circuits(rank, d, unit)
    if settings.shots is None:
        return Runs(counts + plain, None)
    if amplify:
        return Runs(counts * most_runs(unit) + amplified, settings.shots)
    return Runs(counts + plain + amplified, settings.shots)  # tomography may be tried both ways
