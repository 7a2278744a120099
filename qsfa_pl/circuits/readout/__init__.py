"""Spending shots. `tally` has the one loop, and the other files say which runs it makes."""
