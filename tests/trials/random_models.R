# R's side of random_models.py: reads a model from each line of the standard input, as JSON, and
# prints its results. Run from ../reference.
source("common.R")

results <- function(case) {
  y <- case$counts
  colnames(y) <- case$units
  orders <- case$orders
  dimnames(orders) <- list(case$units, case$units)
  data <- c(list(t = seq_len(nrow(y)) - 1), case$covariates)
  d <- list(sts = sts(y, frequency = 52, neighbourhood = orders), data = data)
  arguments <- eval(str2lang(case$arguments), c(data, list(orders = orders, flows = case$flows)))
  x <- do.call(fit, c(list(d), arguments))
  last <- nrow(y)
  final <- oneStepAhead(x, last - 10, type = "final", verbose = FALSE)
  rolling <- oneStepAhead(x, last - 2, type = "rolling", which.start = "final", verbose = FALSE)
  c(describe(x), list(
    predicted = unname(final$pred), rolling = unname(rolling$pred),
    scores = unname(scores(final, individual = TRUE, reverse = FALSE)),
    upper = unname(quantile(final, 0.9))
  ))
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  setTimeLimit(elapsed = 30)
  answer <- tryCatch(suppressWarnings(results(fromJSON(line))),
                     error = function(e) list(error = conditionMessage(e)))
  setTimeLimit()
  cat("\n", toJSON(answer, auto_unbox = TRUE, digits = NA, na = "null"), "\n", sep = "")
  flush(stdout())
}
