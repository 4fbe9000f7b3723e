# Land use in 40 plots around a lake. The states have no order, so the statistic gives each an indicator.
covariates plot[1..40] ~ potts(graph = cycle, states = [crop, meadow, wood])

response runoff
select fdr = 0.2, statistic = mlr
