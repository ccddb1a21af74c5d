"""A model rewritten as the same noise in its plainest form, with the maps to that form and back.

Every step is exact by construction. Its searches decide only how plain the result is.
"""
