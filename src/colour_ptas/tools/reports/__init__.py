"""The tables, threshold fits and plots that are made from results."""
