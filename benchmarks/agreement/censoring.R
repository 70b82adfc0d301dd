# The peers of censoring.py.
by_intervals <- function(formula, d, law) {
  d$y <- Surv(ifelse(d$lo < -1e29, NA, d$lo), ifelse(d$hi > 1e29, NA, d$hi), type = "interval2")
  by_survreg(update(formula, y ~ .), d, law)
}
by_truncated <- function(formula, family, d) {
  m <- glmmTMB(formula, d, family)
  answer(fixef(m)$cond, vcov(m)$cond, 2 * m$fit$objective)
}
# The likelihood is written out with R's own distribution functions, and s is the log of the scale or shape.
by_optim <- function(formula, d, name, lowest, highest) {
  x <- model.matrix(formula, d); p <- ncol(x); step <- name %in% c("pois", "nbinom")
  deviance <- function(b) {
    eta <- drop(x %*% b[1:p]) + d$o; s <- exp(b[p + 1])
    own <- switch(name, norm = list(eta, s), gamma = list(s, s / exp(eta)), pois = list(exp(eta)), nbinom = list(s, mu = exp(eta)), weibull = list(s, exp(eta)))
    at <- function(prefix, y) suppressWarnings(do.call(paste0(prefix, name), c(list(y), own)))
    inside <- ifelse(d$lo == d$hi, at("d", d$y), at("p", pmin(d$hi, highest)) - at("p", pmax(d$lo - step, lowest)))
    -2 * sum(log(inside / (at("p", highest) - at("p", lowest))))
  }
  start <- c(lm.fit(x, (if (name == "norm") d$y else log(d$y)) - d$o)$coefficients, if (name != "pois") 0.5)
  m <- optim(start, deviance, method = "BFGS", control = list(reltol = 1e-15, maxit = 2000, ndeps = rep(1e-5, length(start))))
  if (m$convergence) warning("no convergence")
  answer(m$par[1:p], 2 * solve(optimHess(m$par, deviance))[1:p, 1:p], m$value)
}
