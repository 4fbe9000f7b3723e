response y
given site
covariates [x1, x2, ward] ~ any
