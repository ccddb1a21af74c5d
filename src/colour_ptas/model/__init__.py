"""A user's error model and shots, read and checked, and what kind of code the model is."""

from colour_ptas.model.mechanisms import Model, equal_columns, merge_lines, parities

__all__ = ["Model", "equal_columns", "merge_lines", "parities"]
