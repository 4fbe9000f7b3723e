# An 8 by 8 image of black and white pixels, listed row by row. Each pixel interacts with the four beside it.
covariates pixel[1..64] ~ ising(graph = lattice(8, 8))

response y
select fdr = 0.2, statistic = mlr
