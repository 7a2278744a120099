"""Spending shots. `tally` counts them, and the other files say which runs it makes."""
