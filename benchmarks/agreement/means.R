# The peers of means.py.
suppressMessages(library(emmeans))
emm_options(cov.keep = character(0))
# The first figure is the fit's d.f., which other kinds check.
shown <- function(...) figures(NULL, ..., df = NA, criterion = NA)
limits_of <- function(found) found[, grep("LCL|UCL|[.]CL", names(found))]
of_means <- function(grid) {
  found <- summary(grid, type = "response", infer = TRUE)
  shown(found[[attr(found, "estName")]], found$SE, as.matrix(limits_of(found)))
}
# Ours are in the order 2-1, 3-1, ..., 3-2, which is emmeans' "pairwise" with each pair turned round.
of_pairs <- function(grid, scale, adjust, by = NULL, widest = Inf) {
  turned.emmc <- function(levels, ...) structure(-emmeans:::pairwise.emmc(levels), adjust = "tukey", type = "pairs", famSize = length(levels))
  # regrid would put the least of the means' d.f. in the place of Satterthwaite's for each pair.
  if (scale != "linear") grid <- regrid(grid, scale)
  found <- summary(contrast(grid, turned.emmc, by = by), type = "response", infer = TRUE, adjust = adjust)
  shown(found[[attr(found, "estName")]], found$SE, pmax(limits_of(found)[, 1], -widest), found$p.value)
}
settled_glm <- function(formula, family, d) {
  m <- do.call(glm, list(formula, family, d, weights = d$w, control = tight))
  do.call(glm, list(formula, family, d, weights = d$w, control = tight, start = ifelse(is.na(coef(m)), 0, coef(m))))
}
by_delta <- function(sums, b, V) {
  gradients <- numDeriv::jacobian(sums, b)
  list(estimate = sums(b), se = sqrt(rowSums((gradients %*% V) * gradients)))
}
means_at <- function(m, new, b) {
  frame <- model.frame(delete.response(terms(m)), new, xlev = m$xlevels)
  offset <- if (is.null(model.offset(frame))) 0 else model.offset(frame)
  m$family$linkinv(drop(model.matrix(delete.response(terms(m)), frame) %*% b) + offset)
}
by_slope <- function(m, d, levels) {
  if (anyNA(coef(m))) stop("aliased")
  slope <- function(new, b) mean(means_at(m, transform(new, z = z + 1e-4), b) - means_at(m, transform(new, z = z - 1e-4), b)) / 2e-4
  cells <- if (is.null(levels)) list(d) else lapply(levels, function(level) transform(d, a = level))
  found <- by_delta(function(b) sapply(cells, slope, b), coef(m), vcov(m))
  shown(found$estimate, found$se)
}
by_total <- function(m, new, trials) {
  if (anyNA(coef(m))) stop("aliased")
  groups <- droplevels(new$h)
  found <- by_delta(function(b) c(tapply(trials * means_at(m, new, b), groups, sum)), coef(m), vcov(m))
  process <- tapply(summary(m)$dispersion * trials * m$family$variance(means_at(m, new, coef(m))) / new$w, groups, sum)
  shown(found$estimate, found$se, sqrt(found$se^2 + process))
}
without_limits <- function(grid) { found <- summary(grid, type = "response"); shown(found[[attr(found, "estName")]], found$SE) }
