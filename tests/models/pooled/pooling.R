# The figures in test_pooling.py, from mice 3.15.0 and mitml: Rscript pooling.R
d <- data.frame(
  a = factor(rep(1:3, 8)), x = (1:24 * 7) %% 11, y = (1:24 * 5) %% 13 + rep(0:2, 8) + (1:24 * 7) %% 11, died = 1 * (1:24 %% 5 > 0)
)
sets <- lapply(1:5, function(k) {
  d$x[c(2, 7, 11, 20)] <- (k * c(3, 5, 2, 7)) %% 11
  d$a[c(4, 15)] <- (k * 1:2) %% 3 + 1
  d
})
show <- function(fit, dfcom) {
  large <- lapply(sets, fit, terms = "x + a"); small <- lapply(sets, fit, terms = "x")
  pooled <- mice::pool(large, dfcom = dfcom)$pooled
  test <- if (is.null(dfcom)) mice::D1(mice::as.mira(large), mice::as.mira(small))$result else mitml::testModels(large, small)$test
  figures <- list(estimate = pooled$estimate, se = sqrt(pooled$t), df = pooled$df, fmi = pooled$fmi, test = test[c(1, 3, 4)])
  cat(jsonlite::toJSON(figures, digits = I(9)), "\n")
}
show(function(d, terms) lm(paste("y ~", terms), d), NULL)
show(function(d, terms) glm(paste("y ~", terms), poisson, d, epsilon = 1e-14), Inf)
show(function(d, terms) survival::coxph(as.formula(paste("survival::Surv(y + 1, died) ~", terms)), d), Inf)
