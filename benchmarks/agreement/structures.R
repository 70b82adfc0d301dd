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
# The predictor that goes with each unit: the first, or that of its own category, of which 0 is the reference.
by_several <- function(formulae, family, d, own = rep(1, nrow(d))) {
  library(mgcv)
  m <- gam(formulae, family = family, data = d, control = list(epsilon = 1e-11, newton = list(conv.tol = 1e-9)))
  found <- lapply(predict(m, se.fit = TRUE), function(values) cbind(0, values)[cbind(seq_len(nrow(d)), own + 1)])
  list(estimates = I(c(sum(m$edf), found$fit)), errors = I(c(0.5, found$se.fit)), criterion = NA, df = NA)
}
by_glmnet_multinomial <- function(formula, d, alpha, lambda) {
  m <- glmnet::glmnet(model.matrix(formula, d)[, -1], d$y, "multinomial", weights = d$w, alpha = alpha, lambda = lambda * c(8, 4, 2, 1), thresh = 1e-20, maxit = 1e7)
  b <- sapply(coef(m), function(own) as.numeric(own[, 4]))
  glmnet_figures(c(b[, -1] - b[, 1]))
}
# By default, coxme leaves out the cells of the information that are between a large factor's levels.
by_coxme <- function(formula, d, ties) {
  library(coxme)
  control <- coxme.control(iter.max = 50, inner.iter = 10, sparse = c(1e6, 0), optpar = list(method = "BFGS", control = list(reltol = 1e-9)))
  m <- do.call(coxme, list(formula, d, weights = d$w, ties = ties, control = control))
  answer(fixef(m), vcov(m), -2 * m$loglik[2])
}
