"""The one pipeline: the state of a batch, the rungs, their loop, and the choice of rungs."""
