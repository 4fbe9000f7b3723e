"""The drivers that chain the layers on one study: planning, knockoffs, selection and p-values."""
