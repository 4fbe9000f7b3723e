"""What the covariates say about a model, a plan or a knockoff matrix, and what to declare instead."""
