designed <- function(d, psu, lonely) {
  library(survey); options(survey.lonely.psu = lonely)
  subset(svydesign(psu, strata = ~h, weights = ~w, fpc = ~size, nest = TRUE, data = d), seen == 1)
}
by_design <- function(m) answer(coef(m), vcov(m), df = if (inherits(m, "svycoxph")) m$degf.resid else m$df.residual)
