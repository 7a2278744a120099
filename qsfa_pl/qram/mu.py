from qsfa_pl.qram.store import best_mu, largest_sums, mu_of, power

__all__ = ["best_mu", "largest_sums", "mu_of", "power"]
