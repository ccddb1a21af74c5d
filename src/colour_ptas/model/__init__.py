"""A model's mechanisms, its independent components, and batches of its shots."""

from colour_ptas.model.mechanisms import Model, equal_columns, merge_lines, parities

__all__ = ["Model", "equal_columns", "merge_lines", "parities"]
