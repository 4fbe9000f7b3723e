"""Data from a model; power studies; and the trial runs that compare candidate plans."""
