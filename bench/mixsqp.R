# Fit G at mu = 0 with mixsqp, on a grid of ratio sqrt(2). Reads one residual a line from standard
# input; prints the least time in seconds (building the matrix included) and the log-likelihood.
r <- scan(file("stdin"), quiet = TRUE)
rounds <- as.integer(commandArgs(trailingOnly = TRUE)[1])
invisible(loadNamespace("mixsqp"))
best <- Inf
for (round in seq_len(rounds)) {
  started <- Sys.time()
  sigmas <- min(abs(r)) * sqrt(2)^(0:ceiling(2 * log2(max(abs(r)) / min(abs(r)))))
  densities <- outer(r, sigmas, function(r, sigma) dnorm(r, sd = sigma))
  weights <- mixsqp::mixsqp(densities, control = list(verbose = FALSE))$x
  best <- min(best, as.numeric(Sys.time() - started, units = "secs"))
}
cat(sprintf("%.17g %.17g\n", best, sum(log(densities %*% (weights / sum(weights))))))
