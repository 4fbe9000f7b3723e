"""The sparse Bayesian regression behind the masked likelihood ratio."""
