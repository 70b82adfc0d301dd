# The peers of structures.py.
by_tmb_structures <- function(formula, family, d, ...) {
  m <- do.call(glmmTMB, list(formula, d, family, weights = d$w, ...))
  shown <- which(names(m$sdr$par.fixed) %in% c("beta", "betazi"))
  answer(m$sdr$par.fixed[shown], m$sdr$cov.fixed[shown, shown], 2 * m$fit$objective)
}
by_clmm <- function(formula, d, link, points) {
  d$y <- factor(d$y)
  m <- do.call(ordinal::clmm, list(formula, data = d, weights = d$w, link = link, nAGQ = points))
  order <- c(length(m$alpha) + seq_along(m$beta), seq_along(m$alpha))
  answer(coef(m)[order], vcov(m)[order, order], -2 * m$logLik)
}
