# The built-in families. A model's own 'family' statements are read in the same way.

family gaussian(x in reals, title = Gaussian, options = [precision, mean, scale]) {
  for j:      -omega[j] * (x[j] - mean[j])^2 / 2
  for j -- k: -omega[j, k] * (x[j] - mean[j]) * (x[k] - mean[k])
}

family lognormal(x in positive, title = log-normal, options = [precision, mean]) {
  for j:      -omega[j] * (log(x[j]) - mean[j])^2 / 2 - log(x[j])
  for j -- k: -omega[j, k] * (log(x[j]) - mean[j]) * (log(x[k]) - mean[k])
}

family logitnormal(x in unit, title = logit-normal, options = [precision, mean]) {
  for j:      -omega[j] * (log(x[j] / (1 - x[j])) - mean[j])^2 / 2 - log(x[j] * (1 - x[j]))
  for j -- k: -omega[j, k] * (log(x[j] / (1 - x[j])) - mean[j]) * (log(x[k] / (1 - x[k])) - mean[k])
}

family mrf(x in states, title = "Markov random field", needs = graph) {
  for clique c: theta[c, x[c]]
}

family markov(x in states, title = "Markov chain", options = [order, by, states, ordered, dosages, twins]) {
  for clique c: theta[c, x[c]]
}

family ising(x in states, title = "Ising field", options = [graph, states], needs = graph, states = 2) {
  for j:      h[j] * x[j]
  for j -- k: theta[j, k] * x[j] * x[k]
}

family potts(x in states, title = "Potts field", needs = graph, ordered = false) {
  for j:      h[j, x[j]]
  for j -- k: theta[j, k, x[j], x[k]]
}

family independent(x in values, title = "independent columns of any law") {
  for j: f[j, x[j]]
}
