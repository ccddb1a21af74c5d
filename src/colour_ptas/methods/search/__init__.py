"""Searches for light corrections. Only `packing` also gives a lower bound."""
