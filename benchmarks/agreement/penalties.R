# glmnet at a tight threshold. Its columns are those of the formula, with treatment contrasts.
glmnet_arguments <- function(formula, family, d, free) {
  frame <- model.frame(formula, d, weights = w, offset = o)
  x <- model.matrix(formula, frame); terms <- attr(x, "assign")
  if (is.character(family) && family == "binomial") y <- model.response(frame)[, 2:1] else y <- model.response(frame)
  weights <- model.weights(frame)
  # With a family object, glmnet does not count the totals as weights.
  if (!is.character(family) && is.matrix(y)) { weights <- weights * rowSums(y); y <- y[, 1] / rowSums(y) }
  glmnet::glmnet.control(epsnr = 1e-14, mxitnr = 500, pmin = 1e-14)
  given <- list(x = x[, terms > 0], y = y, family = family, weights = weights, offset = model.offset(frame), intercept = any(terms == 0),
       penalty.factor = 1 * !(labels(terms(formula))[terms] %in% free), thresh = 1e-20, maxit = 1e7)
  if (identical(family, "cox")) given$intercept <- NULL
  given
}
glmnet_figures <- function(values) list(estimates = I(unname(values)), errors = I(1e-3 * (1 + abs(unname(values)))), df = NA)

by_glmnet <- function(formula, family, d, alpha, lambda, free) {
  given <- glmnet_arguments(formula, family, d, free)
  m <- do.call(glmnet::glmnet, c(given, list(alpha = alpha, lambda = lambda * c(8, 4, 2, 1))))
  b <- as.numeric(coef(m)[, 4])
  glmnet_figures(if (isFALSE(given$intercept)) b[-1] else b)
}
# Given its own path, cv.glmnet fits each fold at those values, and does not interpolate.
by_cv_glmnet <- function(formula, family, d, alpha, free) {
  given <- c(glmnet_arguments(formula, family, d, free), list(alpha = alpha))
  path <- do.call(glmnet::glmnet, c(given, list(nlambda = 20, lambda.min.ratio = 0.01)))$lambda
  m <- do.call(glmnet::cv.glmnet, c(given, list(lambda = path[1] * 0.01^(0:19 / 19), foldid = d$fold)))
  glmnet_figures(log(c(m$lambda.min, m$lambda.1se)))
}
