"""How a shot is decoded: it tries a list of methods in turn, and leaves as soon as its answer is proved.

That list is a *ladder*, and each method on it is a *rung*. docs/internals.md has the map.
"""
