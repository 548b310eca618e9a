# R's side of against_r.py, with default starts and tolerances. For each workload named on the
# standard input it prints a line of JSON. Run from ../reference.
source("common.R")
timed <- function(call) {
  began <- Sys.time()
  value <- call()
  list(seconds = as.numeric(Sys.time() - began, units = "secs"), value = value)
}
fits <- list()
timed_fit <- function(name, d, end, ar, ne) {
  control <- list(end = end, ar = list(f = ar), ne = ne, family = "NegBin1", data = d$data)
  set.seed(1)
  run <- timed(function() hhh4(d$sts, control))
  fits[[name]] <<- run$value
  c(seconds = run$seconds, describe(run$value)[c("params", "std_errors")])
}

m <- read_dataset("../../xhhh4/datasets/measles_weser_ems")
m$data$pop <- m$data$population_fraction
m$data$Sprop <- 1 - m$data$vacc1_2004
seasonal <- function(d, f, S = 1) list(f = addSeason2formula(f, S = S), offset = d$data$pop)
f <- read_dataset("../../xhhh4/datasets/flu_bybw")
f$data$pop <- f$data$population_fraction
trend <- function(intercept) seasonal(f, update(intercept, ~. + I((t - 208) / 100)), 3)
joint <- ~ -1 + ri(corr = "all")
men <- read_dataset("../../xhhh4/datasets/influ_men")$sts[, "meningococcus"]
one <- hhh4(men, list(end = list(f = addSeason2formula(~1)), ar = list(f = ~1), family = "NegBin1"))

workload <- function(name, origin) switch(name,
  basic = timed_fit(name, m, seasonal(m, ~1 + t), ~1, list(f = ~1)),
  ri = timed_fit(name, m, seasonal(m, ~ -1 + ri() + t + log(Sprop)), ~ -1 + ri(),
                 list(f = ~ -1 + ri() + log(pop), weights = W_powerlaw(5))),
  fixed = timed_fit(name, f, trend(~1), ~1, list(f = ~1, normalize = TRUE)),
  B2 = timed_fit(name, f, trend(joint), ~1, list(f = joint, normalize = TRUE)),
  D = timed_fit(name, f, trend(~ -1 + ri("car")), ~1, list(f = ~ -1 + ri(), normalize = TRUE)),
  series = timed(function()
    c(oneStepAhead(one, nrow(men) - 104, type = "rolling", verbose = FALSE)$pred)),
  rolling = timed(function() sum(oneStepAhead(
    fits$B2, c(origin, origin), type = "rolling", which.start = "final", verbose = FALSE)$pred)),
  simulation = {
    run <- timed(function() simulate(fits$B2, 500, seed = 1, subset = 313:416,
                                     y.start = observed(f$sts)[312, ]))
    list(seconds = run$seconds, value = median(colSums(run$value, dims = 2)))
  },
  scores = {
    final <- oneStepAhead(fits$B2, 312, type = "final", verbose = FALSE)
    timed(function() unname(
      c(colMeans(scores(final)), calibrationTest(final, which = "rps")$statistic)))
  }
)

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  words <- strsplit(line, " ")[[1]]
  answer <- workload(words[1], as.integer(words[2]))
  cat("\n", toJSON(answer, auto_unbox = TRUE, digits = NA), "\n", sep = "")
  flush(stdout())
}
