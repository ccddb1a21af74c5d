"""Files of results, as sinter's CSV or as JSON Lines: one reader, and the ledger that a run appends to."""
