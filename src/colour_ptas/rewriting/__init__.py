"""Rewrite a model as the same noise in its *plain* form, which the fast methods can recognise.

Heralds become weights, detectors get a sparse basis, and lost qubits are put back. Every step is exact. So
if a search for such a step fails, the model is only decoded more slowly, or by another method.
"""
