"""The direct classifier: least squares for all classes in one circuit. It is not the paper's."""

# Importing a file of rules registers them with the emulator.
import qsfa_pl.direct.emulator.class_scores
import qsfa_pl.direct.emulator.kronecker  # noqa: F401
