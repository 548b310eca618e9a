# Times TMB's search for influenza model B2, and prints JSON. Run from ../reference.
source("common.R"); source("laplace.R"); load_template()
f <- read_dataset("../../xhhh4/datasets/flu_bybw")
fit <- laplace(f, addSeason2formula(~ I((t - 208)/100), S = 3), ~1, ~1, normalize = TRUE,
               exposure = f$data$population_fraction, random = c(ne = "iid", end = "iid"),
               correlated = TRUE)
cat("\n", toJSON(fit[c("loglik", "seconds")], auto_unbox = TRUE, digits = NA))
