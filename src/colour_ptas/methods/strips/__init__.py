"""Planar colour codes of any size, by expectation propagation. This is approximate, and is not the paper's.

The checks are laid in rows, and a *strip* is two neighbouring rows. A *sweep* passes messages across all
strips, and a *run* is several sweeps for one logical class. docs/internals.md explains the method.
"""
