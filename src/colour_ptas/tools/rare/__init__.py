"""Failures too rare to sample plainly: their rate by importance sampling, and the worst of them."""
