"""Matching graphs on PyMatching, and the bounds and corrections that they give."""
