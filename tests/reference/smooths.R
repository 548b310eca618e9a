# Writes smooths.json: penalised splines by mgcv. Run from this folder.
suppressMessages({library(mgcv); library(jsonlite)})
folder <- "../../xhhh4/datasets/campy_de"
d <- cbind(y = read.csv(file.path(folder, "counts.csv"))[[2]], read.csv(file.path(folder, "times.csv")))
d$t <- seq_len(nrow(d)) - 1
d <- transform(d, week = t %% 52)[2:521, ]
fit <- gam(y ~ christmas + s(humidity, bs = "cr") + s(week, bs = "cc", k = 14), nb(), d, method = "ML",
           knots = list(week = seq(0, 52, length.out = 14)))
at <- data.frame(christmas = 0, humidity = c(2, 5, 9, 13, 22), week = c(0, 10, 25, 40, 51))
curves <- predict(fit, at, "terms")
write_json(list(loglik = -fit$gcv.ubre[[1]], edf = unname(summary(fit)$edf), at = as.list(at[-1]),
                humidity = unname(curves[, "s(humidity)"]), week = unname(curves[, "s(week)"])),
           "smooths.json", auto_unbox = TRUE, digits = 8)
