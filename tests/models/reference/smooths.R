# Makes smooths.csv, which is simulated, and mgcv's answers for it in smooths.json: Rscript smooths.R
suppressMessages(library(mgcv))
set.seed(11)
rows <- 120
d <- data.frame(x = round(runif(rows), 3), z = round(rnorm(rows), 2), month = rep(1:12, 10), a = sample(3, rows, TRUE),
                g = sample(10, rows, TRUE), w = sample(3, rows, TRUE), o = round(rnorm(rows, 0, 0.2), 2))
eta <- with(d, sin(6 * x) + 0.3 * z + 0.2 * a + 0.4 * cos(month * pi / 6) + rnorm(10, 0, 0.4)[g])
d$y <- round(eta + rnorm(rows, 0, 0.5), 3)
d$count <- rpois(rows, exp(eta + d$o))
d$r <- rbinom(rows, 6, plogis(eta - 0.5))
d$cost <- round(rgamma(rows, 4, 4 / exp(eta)), 3)
d$loss <- round(rgamma(rows, 2 * rpois(rows, exp(eta)), 2), 3)
d$time <- round(rexp(rows, exp(eta)), 2) + 0.01
d$event <- rbinom(rows, 1, 0.8)
d$grade <- findInterval(2 * eta + rlogis(rows), c(-1, 0.7, 2.5)) + 1
d$step <- round(plogis(25 * (d$x - 0.5)) + rnorm(rows, 0, 0.15), 3)
write.csv(d, "smooths.csv", row.names = FALSE)
d$a <- factor(d$a); d$g <- factor(d$g)

control <- list(epsilon = 1e-11, newton = list(conv.tol = 1e-8))
new <- data.frame(x = c(-0.2, 0.31, 1.1), z = c(0, 1, -1), month = c(0.5, 6, 11), a = factor(1:3), g = d$g[1], o = 0)
fit <- function(formula, family = gaussian, ...) do.call(gam, list(formula, family, d, method = "REML", control = control, ...))
answers <- function(m) {
  found <- predict(m, se.fit = TRUE)
  table <- summary(m)$s.table
  own <- !grepl("g", rownames(table))
  list(edf = sum(m$edf), deviance = deviance(m), eta = found$fit[1:6], variance = found$se.fit[1:6]^2 / m$sig2,
       term_edf = I(table[own, 1]), reference_df = I(table[own, 2]), p = I(table[own, 4]),
       new = predict(m, new, exclude = "s(g)"), log_likelihood = as.numeric(logLik(m)),
       shape = if (!is.null(m$family$getTheta)) m$family$getTheta(TRUE), variances = I(m$sig2 / tail(m$sp, 1)))
}
rising <- function() {
  m <- fit(step ~ s(x, bs = "cr"))
  basis <- smoothCon(s(x, bs = "cr"), d)[[1]]
  bounds <- mono.con(basis$xp)
  problem <- list(X = basis$X, y = d$step, w = rep(1, rows), sp = m$sp, S = basis$S, off = 0, p = basis$xp, C = matrix(0, 0, 0), Ain = bounds$A, bin = bounds$b)
  list(eta = drop(basis$X %*% pcls(problem))[1:20], free_edf = sum(m$edf))
}
cases <- lapply(list(
  normal = fit(y ~ a + s(x, bs = "cr") + s(z, bs = "cr", k = 6), weights = d$w),
  poisson = fit(count ~ z + s(x, bs = "cr") + offset(o), poisson),
  probit = fit(cbind(r, 6 - r) ~ s(x, bs = "cr"), binomial("probit")),
  gamma = fit(cost ~ s(x, bs = "cr"), Gamma("log"), weights = d$w),
  quasi = fit(count ~ s(x, bs = "cr"), quasipoisson),
  nb = fit(count ~ s(x, bs = "cr"), nb()),
  tweedie = fit(loss ~ s(x, bs = "cr"), tw()),
  by = fit(y ~ a + s(x, by = a, bs = "cr", k = 6)),
  cyclic = fit(y ~ s(x, bs = "cr") + s(month, bs = "cc"), knots = list(month = c(0, 12))),
  tensor = fit(y ~ te(x, z)),
  crossed = fit(y ~ s(x, bs = "cr", k = 5) + s(z, bs = "cr", k = 4) + ti(x, z, k = c(5, 4))),
  eliminated = fit(count ~ g + s(x, bs = "cr"), poisson),
  random = fit(y ~ z + s(x, bs = "cr") + s(g, bs = "re")),
  random_poisson = fit(count ~ z + s(x, bs = "cr") + s(g, bs = "re"), poisson),
  cox = fit(time ~ z + s(x, bs = "cr"), cox.ph, weights = d$event),
  ordinal = fit(grade ~ z + s(x, bs = "cr"), ocat(R = 4))
), answers)
jsonlite::write_json(c(cases, list(rising = rising())), "smooths.json", digits = 9, auto_unbox = TRUE, null = "null")
