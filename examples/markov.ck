# Genotypes along three chromosomes. The map names the markers, and gives each a chr and a pos.
id mouse
covariates table("markov_map.csv") ~ markov(by = chr, states = [AA, AB, BB])

# Neighbouring markers are too alike to tell apart, so test windows of 10 cM.
group window(pos, 10)

# Sex is independent of these genotypes. Allowing for it only removes noise from the response.
adjust sex

response weight
select fdr = 0.2, statistic = mlr, copies = 3
