# R's side of `whole_process` in against_r.py: the README's analysis, from a new process.
suppressMessages(library(surveillance))
data("measlesWeserEms")
shares <- population(measlesWeserEms)
fit <- hhh4(measlesWeserEms, list(
  end = list(f = addSeason2formula(~1 + t), offset = shares), ar = list(f = ~1),
  ne = list(f = ~1 + log(shares), weights = W_powerlaw(5)),
  family = "NegBin1", data = list(shares = shares)))
rolling <- oneStepAhead(fit, c(65, 77), type = "rolling", verbose = FALSE)
paths <- simulate(fit, 1000, seed = 1, subset = 97:104, y.start = observed(measlesWeserEms)[96, ])
cat(logLik(fit), colMeans(scores(rolling))[c("logs", "rps")], "\n")
