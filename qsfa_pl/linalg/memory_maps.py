from qsfa_pl.linalg.arrays import release_pages

__all__ = ["release_pages"]
