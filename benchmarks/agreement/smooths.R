# Where mgcv's effective d.f. are not `ours`, it tries other starts. If one of those finds ours, this is how much
# lower -2 log of the restricted likelihood is there.
lead_of_our_peak <- function(m, fit, ours) {
  for (size in if (abs(sum(m$edf) - ours) > 0.015) c(-3, 1, 5, 14)) {
    sp <- rep(exp(size), length(m$sp))
    other <- tryCatch(fit(in.out = list(sp = sp, scale = m$sig2)), error = function(e) m)
    if (abs(sum(other$edf) - ours) < 0.015) return(unname(2 * (m$gcv.ubre - other$gcv.ubre)))
  }
  NA
}

by_gam <- function(formula, family, d, ours) {
  library(mgcv)
  d$t <- round(d$t %% 12, 8)
  knots <- if ("t" %in% all.vars(formula)) list(t = c(0, 12))
  control <- list(epsilon = 1e-11, newton = list(conv.tol = 1e-9))
  fit <- function(...) do.call(gam, list(formula, family, d, weights = d$w, method = "REML", knots = knots, control = control, ...))
  m <- fit()
  lead <- lead_of_our_peak(m, fit, ours)
  found <- predict(m, se.fit = TRUE)
  # mgcv adjusts Pearson's estimate of the scale, by Fletcher's method.
  scale <- if (m$scale.estimated) sum(residuals(m, "pearson")^2) / m$df.residual / m$sig2 else 1
  list(estimates = I(c(sum(m$edf), found$fit)), errors = I(c(0.5, found$se.fit * sqrt(scale))), criterion = unname(lead), df = NA)
}

# The recipe of mgcv's ?pcls: the smoothness of the free curve, and then the constraints.
by_pcls <- function(d, sign) {
  library(mgcv)
  d$y <- sign * d$y
  m <- gam(y ~ s(x, bs = "cr", k = 7), data = d, weights = w, method = "REML", control = list(newton = list(conv.tol = 1e-10)))
  basis <- smoothCon(s(x, bs = "cr", k = 7), d)[[1]]
  bounds <- mono.con(basis$xp)
  problem <- list(X = basis$X, y = d$y, w = d$w, sp = m$sp, S = basis$S, off = 0, p = basis$xp - mean(d$x), C = matrix(0, 0, 0), Ain = bounds$A, bin = bounds$b)
  p <- pcls(problem)
  if (abs(sum(d$w * (d$y - basis$X %*% p))) > 1e-6 || min(bounds$A %*% p) < -1e-8) warning("pcls has not found a minimum")
  values <- sign * drop(basis$X %*% p)
  list(estimates = I(values), errors = I(1e-3 * (1 + abs(values))), criterion = NA, df = NA)
}
