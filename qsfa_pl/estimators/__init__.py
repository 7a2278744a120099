"""The scikit-learn estimators. Import them from `qsfa_pl`."""
