"""The direct classifier's templates. Import them from `qsfa_pl.templates`."""
