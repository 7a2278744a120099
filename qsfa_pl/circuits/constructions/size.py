"""The size of a fit, from which a construction refuses work before any pass over the data."""

from typing import NamedTuple

from qsfa_pl.linalg.monomials import count_features


class Size(NamedTuple):
    """What the data's shape and the settings say about a fit.

    Attributes
    ----------
    n_variables : int
        The columns after any PCA.
    n_kept_moments : int
        How many classes' moments are kept in place of the rows; 0 if the rows are kept.
    stores_rows : bool
        Whether the block encoding holds the rows, and not their triangular factor.
    """

    n_rows: int
    n_variables: int
    degree: int
    n_kept_moments: int
    stores_rows: bool

    @property
    def n_features(self) -> int:
        """The monomials, without the constant."""
        return count_features(self.n_variables, self.degree)

    @property
    def n_kept_rows(self) -> int:
        """The rows that stay in memory."""
        return 0 if self.n_kept_moments else self.n_rows
