"""What compiled code needs: Numba's options, vectors, Ctrl-C, the cache, and an exp and log for every CPU."""
