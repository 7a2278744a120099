"""The paper's circuits as PennyLane operators.

Each decomposes to plain gates, takes any wire labels, and works under ``adjoint`` and ``ctrl``.
`layout` or ``qp.registers(op.register_sizes)`` makes the registers, and ``op.queries`` counts the
calls to the QRAM. A *block template* applies a matrix where its ``ancillas`` come out 0, and has
``block()``, ``normalisation``, ``error`` and ``output_wires``. `EncodingProduct` applies several in
turn, and `Heralded` turns their condition into one flag wire.
"""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from qsfa_pl.direct.templates.class_scores import ClassScores as ClassScores
    from qsfa_pl.direct.templates.class_scores import TensorClassScores as TensorClassScores
    from qsfa_pl.direct.templates.kronecker import TensorBlockEncode as TensorBlockEncode
    from qsfa_pl.direct.templates.kronecker import TensorStatePrep as TensorStatePrep
    from qsfa_pl.quantum_data.encodings import EvolutionEncoding as EvolutionEncoding
    from qsfa_pl.quantum_data.encodings import StateEncoding as StateEncoding
    from qsfa_pl.templates.algorithms.frobenius_test import FrobeniusTest as FrobeniusTest
    from qsfa_pl.templates.algorithms.slow_feature_map import SlowFeatureMap as SlowFeatureMap
    from qsfa_pl.templates.data.block_encode import QRAMBlockEncode as QRAMBlockEncode
    from qsfa_pl.templates.data.custom_encoding import CustomEncoding as CustomEncoding
    from qsfa_pl.templates.data.lookup import by_lookup as by_lookup
    from qsfa_pl.templates.data.product import EncodingProduct as EncodingProduct
    from qsfa_pl.templates.data.queries import QRAMNorms as QRAMNorms
    from qsfa_pl.templates.data.queries import QRAMRows as QRAMRows
    from qsfa_pl.templates.data.queries import QRAMStatePrep as QRAMStatePrep
    from qsfa_pl.templates.data.stacked_encoding import StackedEncoding as StackedEncoding
    from qsfa_pl.templates.plumbing.layout import layout as layout
    from qsfa_pl.templates.plumbing.registers import Registers as Registers
    from qsfa_pl.templates.transforms.amplify import Amplify as Amplify
    from qsfa_pl.templates.transforms.heralded import Heralded as Heralded
    from qsfa_pl.templates.transforms.heralded import ReadOut as ReadOut
    from qsfa_pl.templates.transforms.projection import SlowProjection as SlowProjection
    from qsfa_pl.templates.transforms.projection import ThresholdProjection as ThresholdProjection
    from qsfa_pl.templates.transforms.singular_value_transform import (
        SingularValueTransform as SingularValueTransform,
    )
    from qsfa_pl.templates.transforms.whitening import MatrixInverse as MatrixInverse
    from qsfa_pl.templates.transforms.whitening import PolarFactor as PolarFactor
    from qsfa_pl.templates.transforms.whitening import Whitening as Whitening


# Each template loads on first use, so that a program loads only those that it runs.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    "qsfa_pl",
    submod_attrs={
        "direct.templates.class_scores": ["ClassScores", "TensorClassScores"],
        "direct.templates.kronecker": ["TensorBlockEncode", "TensorStatePrep"],
        "quantum_data.encodings": ["EvolutionEncoding", "StateEncoding"],
        "templates.algorithms.frobenius_test": ["FrobeniusTest"],
        "templates.algorithms.slow_feature_map": ["SlowFeatureMap"],
        "templates.data.block_encode": ["QRAMBlockEncode"],
        "templates.data.custom_encoding": ["CustomEncoding"],
        "templates.data.lookup": ["by_lookup"],
        "templates.data.product": ["EncodingProduct"],
        "templates.data.queries": ["QRAMNorms", "QRAMRows", "QRAMStatePrep"],
        "templates.data.stacked_encoding": ["StackedEncoding"],
        "templates.plumbing.layout": ["layout"],
        "templates.plumbing.registers": ["Registers"],
        "templates.transforms.amplify": ["Amplify"],
        "templates.transforms.heralded": ["Heralded", "ReadOut"],
        "templates.transforms.projection": ["SlowProjection", "ThresholdProjection"],
        "templates.transforms.singular_value_transform": ["SingularValueTransform"],
        "templates.transforms.whitening": ["MatrixInverse", "PolarFactor", "Whitening"],
    },
)
