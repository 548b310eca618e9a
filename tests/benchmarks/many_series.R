# A loop over single series, for against_r.py. Takes a CSV of counts, and prints one line of JSON.
suppressMessages(library(surveillance))
counts <- as.matrix(read.csv(commandArgs(TRUE)[1]))
control <- list(end = list(f = addSeason2formula(~1 + t)), ar = list(f = ~1), family = "NegBin1")
began <- Sys.time()
fits <- lapply(seq_len(ncol(counts)), function(k) hhh4(sts(counts[, k], frequency = 52), control))
seconds <- as.numeric(Sys.time() - began, units = "secs")
loglik <- sapply(fits, function(fit) fit$loglikelihood)
cat(jsonlite::toJSON(list(seconds = seconds, loglik = loglik), digits = NA, auto_unbox = TRUE), "\n")
