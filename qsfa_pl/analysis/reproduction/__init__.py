"""The paper's experiments, behind ``qsfa reproduce``."""
