"""Failures too rare to sample plainly: their rate, and the worst of them."""
