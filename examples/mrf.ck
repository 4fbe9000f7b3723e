# Answers to a questionnaire. Each may depend, in any way, on the answer before it, and the first question
# of each section on that of the last section too.
graph sections = edges(q01 -- q11 -- q21 -- q31)
covariates q[01..40] ~ mrf(graph = chain + sections, states = [no, maybe, yes])

response score
select fdr = 0.2, statistic = mlr
