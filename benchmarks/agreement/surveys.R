designed <- function(d, psu, lonely) {
  library(survey); options(survey.lonely.psu = lonely)
  subset(svydesign(psu, strata = ~h, weights = ~w, fpc = ~size, nest = TRUE, data = d), seen == 1)
}
by_design <- function(m) answer(coef(m), vcov(m), df = if (inherits(m, "svycoxph")) m$degf.resid else m$df.residual)
by_tobit_design <- function(m) { own <- seq_along(coef(m)); answer(coef(m), vcov(m)[own, own]) }
# Newton's method for the zero-truncated Poisson, whose link is canonical; then the variance of the total influence.
by_truncated_design <- function(terms, design) {
  d <- design$variables; x <- model.matrix(terms, d); w <- weights(design)
  b <- coef(glm.fit(x, d$y, w, family = quasipoisson()))
  for (step in 1:50) {
    latent <- exp(drop(x %*% b)); mean <- latent / -expm1(-latent)
    influence <- (x * (d$y - mean)) %*% solve(crossprod(x, x * w * mean * (1 + latent - mean)))
    b <- b + colSums(w * influence)
  }
  answer(b, vcov(svytotal(influence, design)))
}
