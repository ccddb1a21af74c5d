"""Seeded randomness and hashes inside kernels."""

import numpy as np

from colour_ptas.runtime.jit import helper


@helper
def scramble(word: np.uint64) -> np.uint64:
    """The SplitMix64 hash (Steele, Lea and Flood)."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)
