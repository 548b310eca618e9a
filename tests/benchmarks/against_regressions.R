# Fits the model of synthetic.dengue_case with glmmTMB or gam. Arguments: its table, and which one.
suppressMessages({library(glmmTMB); library(mgcv); library(splines); library(jsonlite)})
arguments <- commandArgs(TRUE)
cells <- read.csv(arguments[1])
cells <- cells[order(cells$unit, cells$time), ]

natural <- function(x, knots, ...)
  ns(x, knots = head(knots[-1], -1), Boundary.knots = range(knots), ...)
over_lags <- natural(0:6, c(0, 3, 6), intercept = TRUE)
# For one unit's series, the rows from its seventh month on.
cross_basis <- function(x, knots) {
  in_x <- natural(x, knots)
  do.call(cbind, lapply(seq_len(ncol(in_x)), function(v) embed(in_x[, v], 7) %*% over_lags))
}
tmin_knots <- c(11, 16, 21, 26)
by_unit <- split(cells, cells$unit)
d <- do.call(rbind, lapply(by_unit, function(one) one[-(1:6), ]))
d$weather <- do.call(rbind, lapply(by_unit, function(one)
  cbind(cross_basis(one$tmin, tmin_knots), cross_basis(one$drought, c(-7, -2, 2, 7)))))
d$unit <- factor(d$unit)
d$year <- factor(substr(d$time, 1, 4))
d$season <- interaction(d$region, substr(d$time, 6, 7))

took <- system.time(beta <- switch(arguments[2],
  glmmTMB = fixef(glmmTMB(
    observed ~ weather + (1 | unit) + (1 | year) + (1 | season) + offset(log(population)),
    d, family = nbinom2))$cond,
  gam = coef(gam(
    observed ~ weather + s(unit, bs = "re") + s(year, bs = "re") + s(season, bs = "re") +
      offset(log(population)), nb(), d, method = "ML"))))
logs <- natural(c(14, 18, 24, 20), tmin_knots) %*% (colSums(over_lags) %*% matrix(beta[2:10], 3))[1, ]
cat(toJSON(list(seconds = took[["elapsed"]], curve = logs[1:3] - logs[4]), auto_unbox = TRUE, digits = NA), "\n")
