"""The methods that find corrections, bounds and likelihoods. Each works on one connected model."""
