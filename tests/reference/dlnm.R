# Writes dlnm.json: cross-bases and their curves by dlnm. Run from this folder.
suppressMessages({library(dlnm); library(jsonlite)})
folder <- "../../xhhh4/datasets/campy_de"
d <- cbind(y = read.csv(file.path(folder, "counts.csv"))[[2]], read.csv(file.path(folder, "times.csv")))[1:521, ]
x <- d$humidity
bases <- list(
  "crossbasis(humidity, 6)" = crossbasis(x, 6, list(df = 3), list(df = 3)),
  "crossbasis(humidity, 9, df=4, lag_df=5)" = crossbasis(x, 9, list(df = 4), list(df = 5)),
  "crossbasis(humidity, 8, knots=[2, 9, 18], lag_knots=[2, 3, 8], min_lag=2)" =
    crossbasis(x, c(2, 8), list(knots = 9, Boundary.knots = c(2, 18)), list(knots = 3)),
  "crossbasis(humidity, 4, df=1, lag_df=2)" = crossbasis(x, 4, list("lin"), list(df = 2)),
  "crossbasis(humidity, 3, df=2, lag_df=1)" = crossbasis(x, 3, list(df = 2), list("strata", df = 1)))
at <- c(1, 5, 14, 22)
write_json(lapply(bases, function(cb) {
  fit <- glm(d$y ~ cb + d$christmas, poisson, control = list(epsilon = 1e-12))
  p <- crosspred(cb, fit, at = at, cen = 7)
  list(loglik = c(logLik(fit)), coef = unname(p$coefficients), names = colnames(cb), at = at,
       by_lag = unname(p$matfit), by_lag_se = unname(p$matse), all = unname(p$allfit), all_se = unname(p$allse))
}), "dlnm.json", auto_unbox = TRUE, digits = I(9))
