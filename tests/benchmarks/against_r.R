# Times R's side of against_r.py, with default starts and tolerances, and prints JSON.
# Run from ../reference.
source("common.R")
timed <- function(call, repeats = 1) {
  times <- numeric(repeats)
  for (k in seq_len(repeats)) times[k] <- system.time(value <- call())[["elapsed"]]
  list(seconds = median(times), value = value)
}
timed_fit <- function(d, end, ar, ne, repeats = 1) {
  control <- list(end = end, ar = list(f = ar), ne = ne, family = "NegBin1", data = d$data)
  set.seed(1)
  timed(function() hhh4(d$sts, control), repeats)
}

m <- read_dataset("../../xhhh4/datasets/measles_weser_ems")
m$data$pop <- m$data$population_fraction
m$data$Sprop <- 1 - m$data$vacc1_2004
seasonal <- function(d, f, S = 1) list(f = addSeason2formula(f, S = S), offset = d$data$pop)
f <- read_dataset("../../xhhh4/datasets/flu_bybw")
f$data$pop <- f$data$population_fraction
trend <- function(intercept) seasonal(f, update(intercept, ~. + I((t - 208) / 100)), 3)
joint <- ~ -1 + ri(corr = "all")

fits <- list(
  basic = timed_fit(m, seasonal(m, ~1 + t), ~1, list(f = ~1), 11),
  ri = timed_fit(m, seasonal(m, ~ -1 + ri() + t + log(Sprop)), ~ -1 + ri(),
                 list(f = ~ -1 + ri() + log(pop), weights = W_powerlaw(5)), 3),
  fixed = timed_fit(f, trend(~1), ~1, list(f = ~1, normalize = TRUE), 3),
  B2 = timed_fit(f, trend(joint), ~1, list(f = joint, normalize = TRUE)),
  D = timed_fit(f, trend(~ -1 + ri("car")), ~1, list(f = ~ -1 + ri(), normalize = TRUE))
)
out <- lapply(fits, function(x) c(seconds = x$seconds, describe(x$value)[c("params", "std_errors")]))

men <- read_dataset("../../xhhh4/datasets/influ_men")$sts[, "meningococcus"]
one <- hhh4(men, list(end = list(f = addSeason2formula(~1)), ar = list(f = ~1), family = "NegBin1"))
series <- timed(function() oneStepAhead(one, nrow(men) - 104, type = "rolling", verbose = FALSE), 3)
out$series <- list(seconds = series$seconds, predicted = c(series$value$pred))

b2 <- fits$B2$value
origins <- c(320, 346, 372, 398)
rolling <- lapply(origins, function(k) timed(function()
  oneStepAhead(b2, c(k, k), type = "rolling", which.start = "final", verbose = FALSE)))
out$rolling <- list(seconds = mean(sapply(rolling, `[[`, "seconds")), origins = origins,
                    totals = sapply(rolling, function(x) sum(x$value$pred)))

paths <- timed(function() simulate(b2, 500, seed = 1, subset = 313:416,
                                   y.start = observed(f$sts)[312, ]))
out$simulation <- list(seconds = paths$seconds, median = median(colSums(paths$value, dims = 2)))

final <- oneStepAhead(b2, 312, type = "final", verbose = FALSE)
assessed <- timed(function() c(colMeans(scores(final)), calibrationTest(final, which = "rps")$statistic))
out$scores <- list(seconds = assessed$seconds, values = unname(assessed$value))
cat("\n", toJSON(out, auto_unbox = TRUE, digits = NA))
