"""The ways from a syndrome to mechanisms: the ladder and its rungs, likelihoods, and the paper's scheme."""
