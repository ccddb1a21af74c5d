"""Sweeps over distances, probabilities and decoders, and the reports made from them."""
