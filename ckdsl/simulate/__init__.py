"""Data from a model, and studies of power."""
