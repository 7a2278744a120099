"""Paid devices: quotes, the budget, the journal, and sending and collecting tasks."""
