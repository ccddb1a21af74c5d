"""The restriction and concatenated matching decoders, to compare with."""
