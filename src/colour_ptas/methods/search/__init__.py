"""Ways to find a light correction. None of them gives a lower bound."""
