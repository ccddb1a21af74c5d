"""Dynamic programming over a tree of GF(2) state spaces. Nothing here knows of colours."""
