# The peer of mixtures.py: the likelihood written out with R's densities, and climbed from random starts.
# The coefficients are the common ones, each mass's own, the logits, and the log of any scale or shape.
by_masses <- function(formula, varying, d, group, count, name, starts = 6) {
  z <- model.matrix(varying, d); x <- model.matrix(formula, d); x <- x[, !colnames(x) %in% colnames(z), drop = FALSE]
  p <- ncol(x); q <- ncol(z); own <- p + seq_len(q * count); group <- as.integer(group); y <- d$y
  deviance <- function(b) {
    eta <- drop(x %*% b[seq_len(p)]) + d$o + z %*% matrix(b[own], q); s <- exp(b[length(b)])
    logs <- suppressWarnings(switch(name, Normal = dnorm(y, eta, s, TRUE), Poisson = dpois(y, exp(eta), TRUE),
      binomial = dbinom(y, d$n, plogis(eta), TRUE), gamma = dgamma(y, s, s / exp(eta), log = TRUE),
      dnbinom(y, if (s > 1e7) Inf else s, mu = exp(eta), log = TRUE)))
    logits <- c(0, b[max(own) + seq_len(count - 1)])
    joint <- rowsum(matrix(logs, ncol = count), group) + rep(logits - log(sum(exp(logits))), each = max(group))
    top <- joint[cbind(seq_len(nrow(joint)), max.col(joint, "first"))]
    -2 * sum(top + log(rowSums(exp(joint - top))))
  }
  rough <- switch(name, Normal = y, binomial = qlogis((y + 0.5) / (d$n + 1)), log(y + 0.5 * (name != "gamma"))) - d$o
  first <- lm.fit(cbind(x, z), rough); b <- ifelse(is.na(first$coefficients), 0, first$coefficients); spread <- sd(first$residuals)
  set.seed(1)
  climb <- function(start, tolerance) nlminb(start, deviance, control = list(rel.tol = tolerance, iter.max = 300, eval.max = 600))
  fits <- replicate(starts, simplify = FALSE, suppressWarnings(climb(c(b[seq_len(p)], b[p + 1:q] + rnorm(q * count) * spread * c(1, 0.3)[1:q],
    rep(0, count - 1), switch(name, Normal = log(spread / 2), Poisson = , binomial = NULL, 1)), 1e-7)))
  m <- suppressWarnings(climb(fits[[which.min(sapply(fits, `[[`, "objective"))]]$par, 1e-12))
  places <- matrix(own, q); shown <- c(seq_len(p), places[, order(colMeans(z) %*% matrix(m$par[own], q))])
  covariance <- tryCatch(2 * solve(optimHess(m$par, deviance)), error = function(e) diag(NA, length(m$par)))
  answer(m$par[shown], covariance[shown, shown], m$objective)
}
