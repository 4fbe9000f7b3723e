# A family of your own. These are counts of 40 taxa along a gradient, each Poisson given its two neighbours,
# with which it competes. The body is one row's log-density, and a and b are free parameters.
family counts(x in naturals) {
  for j:      a[j] * x[j] - log(factorial(x[j]))
  for j -- k: b[j, k] * x[j] * x[k]
}

covariates taxon[1..40] ~ counts(graph = chain)

response nitrate
select fdr = 0.2, statistic = mlr, copies = 2
