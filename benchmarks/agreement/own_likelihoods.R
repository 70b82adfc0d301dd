# survreg's estimates, with the scale itself in place of its logarithm.
with_scale <- function(formula, d, distribution) {
  m <- survival::survreg(formula, d, weights = w, dist = distribution, control = list(maxiter = 200, rel.tolerance = 1e-12))
  slopes <- c(rep(1, length(coef(m))), m$scale)
  answer(c(coef(m), m$scale), vcov(m) * outer(slopes, slopes), -2 * m$loglik[2])
}

# A location, a scale and one shape, for the log density of z. The search is made on the standardised response.
by_nlminb <- function(formula, d, log_density, shape) {
  X <- model.matrix(formula, d); first <- lm.fit(X, d$y - d$o); unit <- sd(first$residuals); k <- ncol(X)
  r <- first$residuals / unit
  loss <- function(p) {
    value <- suppressWarnings(-sum(d$w * (log_density(drop(r - X %*% p[1:k]) / p[k + 1], p[k + 2]) - log(p[k + 1]))))
    if (is.finite(value)) value else Inf
  }
  m <- nlminb(c(rep(0, k), 1, shape), loss, control = list(iter.max = 1000, eval.max = 2000, rel.tol = 1e-13))
  units <- c(rep(unit, k + 1), 1)
  covariance <- solve(optimHess(m$par, loss, control = list(ndeps = 1e-4 * pmax(abs(m$par), 0.1)))) * outer(units, units)
  answer(m$par * units + c(first$coefficients, 0, 0), covariance, 2 * (m$objective + sum(d$w) * log(unit)))
}
