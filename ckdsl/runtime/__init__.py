"""Plan + covariates + seed -> knockoffs. Nothing here is handed the response or imports syntax."""
