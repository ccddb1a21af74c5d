"""The exact dynamic program (DP), which works on any check matrix and knows nothing of colours.

A *column* is one error. A *plan* joins the columns in a tree, and each node has a table of the least weight,
or the probability, of each pattern that its columns can flip. docs/internals.md explains the method.
"""
