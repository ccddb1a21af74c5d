"""The points of a run: their circuits, their ids, and those that need not be built to be refused."""
