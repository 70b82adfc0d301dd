# The standard errors of log dispersions in tests/models/methods/test_dispersion_errors.py. Run it in this folder.
suppressMessages({library(glmmTMB); library(lme4)}); options(digits = 6)
for (name in c("bacteria", "sleep", "epilepsy")) assign(name, read.csv(sprintf("data/%s.csv", name)))
# A theta is a log standard deviation, so a log variance has twice its error.
errors <- function(m) { se <- sqrt(diag(m$sdr$cov.fixed)); print(c(se[names(se) == "betad"], 2 * se[names(se) == "theta"])) }
errors(m <- glmmTMB(y ~ trt + late + (1 | id), bacteria, binomial))
print(exp(2 * confint(m, method = "uniroot")[5, ]))
errors(glmmTMB(y ~ trt + late + (1 | id), bacteria, binomial("probit")))
m <- glmer(y ~ trt + late + (1 | id), bacteria, binomial, nAGQ = 25)
print(2 * sqrt(2 * solve(m@optinfo$derivs$Hessian)[1, 1]) / getME(m, "theta"))
errors(glmmTMB(y ~ trt + lbase + (1 | subject), epilepsy, nbinom2))
errors(glmmTMB(reaction ~ days + (days | subject), sleep))
errors(glmmTMB(reaction ~ days + (days | subject), sleep, REML = TRUE))
errors(glmmTMB(reaction ~ days + (1 | subject), sleep, dispformula = ~days))
errors(glmmTMB(reaction ~ days + (1 | subject) + (0 + days | subject), sleep, Gamma("log")))

# A variance for each arm. Ours are the first one's logarithm and the difference from it.
contrasted <- function(m) {
  theta <- names(m$sdr$par.fixed) == "theta"; to_ours <- 2 * rbind(c(1, 0), c(-1, 1))
  print(sqrt(diag(to_ours %*% m$sdr$cov.fixed[theta, theta] %*% t(to_ours))))
}
epilepsy <- transform(epilepsy, one = 1 * (trt == "placebo"), other = 1 * (trt != "placebo"))
arms <- ~ trt + lbase + (0 + one | subject) + (0 + other | subject)
contrasted(glmmTMB(update(arms, y ~ .), epilepsy, poisson))
contrasted(glmmTMB(update(arms, y ~ .), epilepsy, nbinom2))
contrasted(glmmTMB(update(arms, sqrt(y) ~ .), epilepsy, REML = TRUE))

# gam.vcomp gives limits for each standard deviation, which are symmetric on the log scale.
smooths <- transform(read.csv("smooths.csv"), g = factor(g))
for (response in c("y", "count")) {
  formula <- update(~ z + s(x, bs = "cr") + s(g, bs = "re"), paste(response, "~ ."))
  limits <- mgcv::gam.vcomp(mgcv::gam(formula, if (response == "y") gaussian else poisson, smooths, method = "REML"))
  print(log(limits[, 3] / limits[, 2]) / qnorm(0.975))
}
