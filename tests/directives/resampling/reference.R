# Prints the values from R in the tests beside it. The data are those of resampled.py.
suppressMessages({library(boot); library(splines); library(survival); library(lme4); library(pscl); library(MASS)})
options(digits = 10)
i <- 1:40
d <- data.frame(x = (i * 17) %% 23 / 5, a = factor(i %% 3 + 1), g = factor((i - 1) %/% 5 + 1), e = 1 + i %% 4)
d$y <- floor(((i * i) %% 7 + (i - 1) %/% 5 %% 3 * 3) * (1 + d$x) / 4)
d$z <- as.numeric((i * 5) %% 11 < 2 + 1.5 * d$x)
d$t <- (1 + (i * 7) %% 13) * (6 - floor(d$x))
d$c <- factor(1 + (d$y > 2) + (d$y > 5))
left_out <- function(f) sapply(i, function(k) f(d[-k, ], d[k, ]))
show <- function(name, ...) cat(name, ..., "\n")

m <- glm(z ~ a + x, binomial, d)
p <- left_out(function(own, new) predict(update(m, data = own), new, type = "response"))
deviance <- function(y, p) -2 * mean(dbinom(y, 1, p, log = TRUE))
show("binary", cv.glm(d, m, deviance)$delta[1], cv.glm(d, m)$delta[1], concordance(d$z ~ p)$concordance)
m <- glm(y ~ ns(x, 3) + offset(log(e)), poisson, d)
show("spline", cv.glm(d, m, function(y, mu) mean(poisson()$dev.resids(y, mu, 1)))$delta[1], cv.glm(d, m)$delta[1])
show("k", mean(left_out(function(own, new) {
  m <- glm.nb(y ~ a, own, control = glm.control(1e-12, 100))
  negative.binomial(m$theta)$dev.resids(new$y, predict(m, new, type = "response"), 1)
})))
show("mixed", mean(left_out(function(own, new) (new$y - predict(lmer(y ~ x + (1 | g), own), new))^2)))
show("ordinal", mean(left_out(function(own, new) {
  -2 * log(predict(polr(c ~ x, own, control = list(reltol = 1e-14)), new, type = "probs")[new$c])
})))
show("hurdle", mean(left_out(function(own, new) {
  -2 * log(predict(hurdle(y ~ x | 1, own), rbind(new, new), type = "prob", at = 0:40)[1, new$y + 1])
})))
show("Weibull", mean(left_out(function(own, new) {
  m <- survreg(Surv(t, z) ~ x, own)
  shape <- 1 / m$scale
  -2 * log(if (new$z) dweibull(new$t, shape, predict(m, new)) else 1 - pweibull(new$t, shape, predict(m, new)))
})))
risk <- left_out(function(own, new) coef(coxph(Surv(t, z) ~ x + strata(a), own)) * (new$x - mean(own$x[own$a == new$a])))
show("Cox", -2 * coxph(Surv(t, z) ~ offset(risk) + strata(a), d)$loglik / 40,
     concordance(Surv(t, z) ~ risk + strata(a), d, reverse = TRUE)$concordance)

set.seed(1)
x <- model.matrix(~x, d)
b <- boot(i, function(i, k) glm.fit(x[k, ], d$y[k], family = poisson())$coefficients, 20000)
show("boot", apply(b$t, 2, sd), boot.ci(b, type = "perc", index = 2)$percent[4:5])
