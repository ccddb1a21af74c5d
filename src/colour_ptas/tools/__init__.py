"""What is built on the decoder: sweeps, rare failures, pictures, baselines and the command."""
