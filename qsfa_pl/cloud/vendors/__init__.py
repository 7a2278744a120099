"""One file for each vendor that runs circuits in its cloud."""
