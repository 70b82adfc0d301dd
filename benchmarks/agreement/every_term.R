# Type III tests. Our tables end with a row that is not compared: the residual's, or the random term's.
with_sums <- function(fit) { old <- options(contrasts = c("contr.sum", "contr.poly")); on.exit(options(old)); fit }
tests <- function(...) figures(NULL, ..., df = NA, criterion = NA)
by_type3 <- function(formula, family, d) with_sums({
  m <- do.call(glm, list(formula, family, d, weights = d$w, control = glm.control(1e-11, 100)))
  is_f <- !m$family$family %in% c("poisson", "binomial")
  found <- car::Anova(m, type = 3, test.statistic = if (is_f) "F" else "LR", singular.ok = TRUE)
  found <- found[rownames(found) != "Residuals", ]
  statistic <- ifelse(found$Df > 0, found[[if (is_f) 3 else 1]], NA)
  tests(found$Df, NA, statistic, NA, ifelse(found$Df > 0, found[[ncol(found)]], NA), NA)
})
by_type3_sandwich <- function(formula, d) with_sums({
  m <- glm(formula, poisson, d, control = tight)
  found <- car::Anova(m, type = 3, test.statistic = "Wald", vcov. = sandwich::vcovHC(m, "HC0"))
  found <- found[rownames(found) != "(Intercept)", ]
  tests(found$Df, found$Chisq)
})
by_type3_polr <- function(formula, d) with_sums({
  # The cut-points take the place of the constant, whether or not the formula removes it.
  m <- do.call(MASS::polr, list(update(formula, ~ . + 1), d, weights = d$w, control = list(reltol = 1e-13, maxit = 1000)))
  if (length(coef(m)) < ncol(model.matrix(m)) - 1) stop("the design is rank-deficient")
  found <- car::Anova(m, type = 3)
  tests(found$Df, NA, found[[1]], NA)
})
by_type3_mixed <- function(formula, d) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
  m <- do.call(lmerTest::lmer, list(formula, d, weights = d$w, control = control))
  if (length(attr(getME(m, "X"), "col.dropped"))) warning("missing cells")
  found <- anova(m)
  tests(found$NumDF, NA, found$`F value`, NA, found$DenDF, NA)
}
