# The peers of structures.py.
by_tmb_structures <- function(formula, family, d, ...) {
  m <- do.call(glmmTMB, list(formula, d, family, weights = d$w, ...))
  shown <- which(names(m$sdr$par.fixed) %in% c("beta", "betazi"))
  answer(m$sdr$par.fixed[shown], m$sdr$cov.fixed[shown, shown], 2 * m$fit$objective)
}
# With clmm's default tolerance for the modes, its likelihood is out by up to 0.007.
by_clmm <- function(formula, d, link, points) {
  d$y <- factor(d$y)
  m <- do.call(ordinal::clmm, list(formula, data = d, weights = d$w, link = link, nAGQ = points, control = ordinal::clmm.control(useMatrix = points == 1, gradTol = 1e-8, maxIter = 200)))
  order <- c(length(m$alpha) + seq_along(m$beta), seq_along(m$alpha))
  answer(coef(m)[order], vcov(m)[order, order], -2 * m$logLik)
}
# The predictor that goes with each unit: the first, or that of its own category, of which 0 is the reference.
# Other starts are tried as in by_gam.
by_several <- function(formulae, family, d, ours, own = rep(1, nrow(d))) {
  library(mgcv)
  fit <- function(...) gam(formulae, family = family, data = d, control = list(epsilon = 1e-11, newton = list(conv.tol = 1e-9)), ...)
  m <- fit()
  lead <- lead_of_our_peak(m, fit, ours)
  found <- lapply(predict(m, se.fit = TRUE), function(values) cbind(0, values)[cbind(seq_len(nrow(d)), own + 1)])
  list(estimates = I(c(sum(m$edf), found$fit)), errors = I(c(0.5, found$se.fit)), criterion = lead, df = NA)
}
by_glmnet_multinomial <- function(formula, d, alpha, lambda) {
  m <- glmnet::glmnet(model.matrix(formula, d)[, -1], d$y, "multinomial", weights = d$w, alpha = alpha, lambda = lambda * c(8, 4, 2, 1), thresh = 1e-20, maxit = 1e7)
  b <- sapply(coef(m), function(own) as.numeric(own[, 4]))
  glmnet_figures(c(b[, -1] - b[, 1]))
}
# By default, coxme leaves out the cells of the information that are between a large factor's levels.
# Its search for the variances stops early, so it is also fitted at `ours`, and the better fit is kept.
by_coxme <- function(formula, d, ties, ours) {
  library(coxme)
  control <- coxme.control(iter.max = 50, inner.iter = 10, sparse = c(1e6, 0), optpar = list(method = "BFGS", control = list(reltol = 1e-9)))
  fit <- function(...) do.call(coxme, list(formula, d, weights = d$w, ties = ties, control = control, ...))
  m <- fit()
  other <- tryCatch(fit(vfixed = if (length(ours) == 3) list(ours[c(1, 3, 2)]) else as.list(ours)), error = function(e) m)
  if (other$loglik[2] > m$loglik[2]) m <- other
  answer(fixef(m), vcov(m), -2 * m$loglik[2])
}
