"""Lower bounds by Lagrangian dual decomposition over overlapping windows."""
