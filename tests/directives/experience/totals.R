# Writes policies.csv, which is simulated, and totals.json: actual and expected totals by FUEL, a factor with gaps that
# is in none of the models. Each model is fitted to the rows where TEST is 0, and totalled on those and on the rest.
# R 4, with MASS, mgcv, glmmTMB, pscl, nnet, survival and jsonlite.
suppressMessages({library(MASS); library(mgcv); library(glmmTMB); library(pscl); library(nnet); library(survival)})
set.seed(25)
n <- 300
d <- data.frame(zone = sample(c("city", "north", "south"), n, TRUE), age = sample(18:80, n, TRUE),
                fuel = sample(c("diesel", "petrol", NA), n, TRUE, c(4, 5, 1)), years = sample(2:20, n, TRUE) / 4,
                agent = sample(10, n, TRUE), w = sample(4, n, TRUE), test = rbinom(n, 1, 0.3))
mu <- with(d, 0.5 * ifelse(zone == "city", 1.6, 1) * exp(((age - 50) / 30)^2 + rnorm(10, 0, 0.4)[agent]))
d$claims <- rnbinom(n, size = 4, mu = mu * d$years) * rbinom(n, 1, 0.85)
d$paid <- round(rgamma(n, 2 * d$claims, 2 / (800 + 5 * d$age)))
d$quotes <- d$w + 2
d$sales <- rbinom(n, d$quotes, plogis(d$age / 40 - 1))
d$cover <- sample(c("basic", "full", "plus"), n, TRUE)
d$lapsed <- rbinom(n, 1, 0.6)
write.csv(d, "policies.csv", row.names = FALSE, na = "", quote = FALSE)

d$by <- addNA(factor(d$fuel))
d$agent <- factor(d$agent)
own <- d[d$test == 0, ]
exact <- glm.control(epsilon = 1e-12, maxit = 100)
mean_of <- function(fit) predict(fit, d, type = "response")
totals <- function(exposure, actual, expected, rows = TRUE) lapply(c(own = 0, other = 1), function(part)
  lapply(list(exposure = exposure, actual = actual, expected = expected), function(values)
    unname(tapply((values + 0 * d$age)[rows & d$test == part], d$by[rows & d$test == part], sum))))
counts <- function(fit) totals(d$years, d$claims, mean_of(fit))
f <- claims ~ zone + age + offset(log(years))
out <- list()

out$poisson <- counts(glm(f, poisson, own, control = exact))
out$rates <- totals(d$years, d$claims,
  d$years * mean_of(glm(claims / years ~ zone + age, quasipoisson, own, weights = years, control = exact)))
out$weighted <- totals(d$w * d$years, d$w * d$claims, d$w * mean_of(glm(f, poisson, own, weights = w, control = exact)))
out$held <- counts(glm(claims ~ age + offset(log(years) + log(1.5) * (zone == "city")), poisson, own, control = exact))
out$nb <- counts(glm.nb(f, own, control = exact))
out$zip <- counts(zeroinfl(claims ~ zone + age + offset(log(years)) | 1, own, reltol = 1e-14))
out$hurdle <- counts(hurdle(claims ~ zone + age + offset(log(years)) | 1, own, reltol = 1e-14))
out$mixed <- counts(glmmTMB(update(f, ~ . + (1 | agent)), own, nbinom2))
out$smooth <- counts(gam(claims ~ zone + s(age, bs = "cr") + offset(log(years)), poisson, own, method = "REML"))
out$severity <- totals(d$claims, d$paid, d$claims * mean_of(
  glm(paid / claims ~ zone + age, Gamma("log"), own[own$claims > 0, ], weights = claims, control = exact)), d$claims > 0)
out$tweedie <- totals(d$years, d$paid,
  d$years * mean_of(glm(paid / years ~ zone + age, Tweedie(1.5), own, weights = years, control = exact)))
out$binomial <- totals(d$quotes, d$sales,
  d$quotes * mean_of(glm(cbind(sales, quotes - sales) ~ zone + age, binomial, own, control = exact)))
out$normal <- totals(1, d$paid, mean_of(glm(paid ~ zone + age, gaussian, own)))
weibull <- survreg(Surv(years, lapsed) ~ zone + age, own)
out$weibull <- totals(d$years, d$lapsed, (d$years / exp(predict(weibull, d, type = "lp")))^(1 / weibull$scale))
cox <- coxph(Surv(years, lapsed) ~ zone + age, own)
out$cox <- totals(d$years, d$lapsed, replace(0 * d$age, d$test == 0, predict(cox, type = "expected")))["own"]
shares <- predict(multinom(cover ~ zone + age, own, reltol = 1e-14, trace = FALSE), d, type = "probs")
out$multinomial <- totals(1, d$cover == "full", shares[, "full"])

lines <- sprintf('"%s": %s', names(out), sapply(out, jsonlite::toJSON, digits = I(9)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "totals.json")
