"""Planar colour codes of any size, by expectation propagation over strips. It is approximate, and ours."""
