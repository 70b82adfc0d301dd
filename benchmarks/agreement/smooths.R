# mgcv's REML. Where its effective d.f. are not `ours`, it tries other starts; if one of those finds ours,
# `criterion` is how much lower -2 log of the restricted likelihood is there.
by_gam <- function(formula, family, d, ours) {
  library(mgcv)
  d$t <- round(d$t %% 12, 8)
  knots <- if ("t" %in% all.vars(formula)) list(t = c(0, 12))
  control <- list(epsilon = 1e-11, newton = list(conv.tol = 1e-9))
  fit <- function(...) do.call(gam, list(formula, family, d, weights = d$w, method = "REML", knots = knots, control = control, ...))
  m <- fit()
  lead <- NA
  for (size in if (abs(sum(m$edf) - ours) > 0.015) c(-3, 1, 5, 14)) {
    sp <- rep(exp(size), length(m$sp))
    other <- tryCatch(fit(in.out = list(sp = sp, scale = m$sig2)), error = function(e) m)
    if (abs(sum(other$edf) - ours) < 0.015) { lead <- 2 * (m$gcv.ubre - other$gcv.ubre); break }
  }
  found <- predict(m, se.fit = TRUE)
  # mgcv adjusts Pearson's estimate of the scale, by Fletcher's method.
  scale <- if (m$scale.estimated) sum(residuals(m, "pearson")^2) / m$df.residual / m$sig2 else 1
  list(estimates = I(c(sum(m$edf), found$fit)), errors = I(c(0.5, found$se.fit * sqrt(scale))), criterion = unname(lead), df = NA)
}
