# Factors that were set independently of one another, as in a randomised experiment. Their laws can be
# anything, and a knockoff is a shuffle of its column.
covariates factor[1..40] ~ independent

response yield
select fdr = 0.2, statistic = mlr, copies = 3
