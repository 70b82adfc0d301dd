# glm with a column for each level. Aliased columns are taken out first, since at so tight a tolerance it misses them.
by_dummies <- function(formula, shown, family, d, clusters = NULL, type = NULL) {
  frame <- model.frame(formula, d); y <- model.response(frame)
  x <- cbind(model.matrix(formula, frame), as.matrix(d[shown]))
  decomposed <- qr(x); x <- x[, sort(decomposed$pivot[seq_len(decomposed$rank)])]
  m <- glm(y ~ x - 1, family, weights = d$w, offset = d$o, control = glm.control(1e-11, 100))
  m <- glm(y ~ x - 1, family, weights = d$w, offset = d$o, control = glm.control(1e-11, 100), start = coef(m))
  covariance <- if (is.null(clusters)) vcov(m) else sandwich::vcovCL(m, lapply(d[clusters], as.integer), type)
  at <- paste0("x", shown); or_zero <- function(values) ifelse(at %in% names(values), values[at], 0)
  values <- unname(c(deviance(m), df.residual(m), or_zero(coef(m)), or_zero(sqrt(diag(covariance)))))
  list(estimates = I(values), errors = I(1e-3 * (1 + abs(values))), df = NA)
}
