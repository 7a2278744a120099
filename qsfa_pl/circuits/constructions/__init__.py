"""The ways to build the slow feature map of Algorithm 1, each as a frozen object.

Each holds its own search for settings, its template and its saved form. The keyword
``construction`` chooses one here, and no other code asks which it has.
"""

from qsfa_pl.circuits.constructions.nested import Nested
from qsfa_pl.circuits.constructions.polar import Polar
from qsfa_pl.circuits.constructions.slow_map import SlowMap

SLOW_MAPS: dict[str, type[SlowMap]] = {kind.name: kind for kind in (Nested, Polar)}
