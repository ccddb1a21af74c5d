"""What kernels stand on: the options of Numba, vector lanes, Ctrl-C, the cache, and portable exp and log."""
