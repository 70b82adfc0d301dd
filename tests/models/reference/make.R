# Writes the data and the expected values that ../test_against_r.py reads. Run it in this folder:
#     Rscript make.R
# Each case is a GLIM script and what R says its results should be. A key is a system name, an expression,
# or kind.column of the last table of that kind.
suppressMessages({
  library(glmmTMB); library(MASS); library(statmod); library(sandwich); library(emmeans); library(brglm2)
  library(lme4); library(geepack); library(gnm); library(survival)
})
cases <- list()
case <- function(name, data, glim, ..., tolerance = 1e-6) {
  cases[[name]] <<- list(data = data, glim = glim, tolerance = tolerance, expect = lapply(list(...), function(v) I(as.numeric(v))))
}
keep <- function(name, frame) {
  write.csv(frame, file.path("data", paste0(name, ".csv")), row.names = FALSE, quote = FALSE)
  read.csv(file.path("data", paste0(name, ".csv")), stringsAsFactors = TRUE)
}
tight <- glm.control(1e-14, 500)
G <- function(...) {
  call <- match.call(glm, sys.call()); call[[1]] <- quote(glm); call$control <- quote(tight)
  first <- suppressWarnings(eval.parent(call))
  # R takes standard errors from the weights before its last step, so it is run again from its own answer.
  for (again in 1:3) { call$start <- ifelse(is.na(coef(first)), 0, coef(first)); first <- suppressWarnings(eval.parent(call)) }
  first
}
zero <- function(v) ifelse(is.na(v), 0, v)
scale_of <- function(m) if (family(m)$family %in% c("poisson", "binomial")) 1 else deviance(m) / df.residual(m)
errors <- function(m, scale = scale_of(m)) zero(sqrt(diag(vcov(summary(m, dispersion = scale)))))
fitted_case <- function(name, data, glim, m, ...) {
  case(name, data, glim, `%pe` = zero(coef(m)), `%se` = errors(m), `%dv` = deviance(m), `%df` = df.residual(m), ...)
}

set.seed(1972)
n <- 60
d <- data.frame(a = rep(c("lo", "mid", "top"), 20), b = rep(c("p", "q", "r", "s"), each = 15), g = rep(1:12, each = 5),
                x = round(runif(n, 0.5, 3), 2), z = round(rnorm(n), 2), w = sample(1:3, n, TRUE), e = round(runif(n, 1, 4), 1), n = sample(8:20, n, TRUE))
eta <- 0.5 * d$x + 0.3 * (d$a == "mid") + 0.2 * d$z
d$y <- round(rgamma(n, 8, 8 / exp(eta)), 3); d$c <- rpois(n, d$e * exp(eta)); d$k <- rnegbin(n, d$e * exp(eta), 3)
d$r <- rbinom(n, d$n, plogis(eta - 1.5)); d$s <- rbinom(n, 1, plogis(2 * eta - 2)); d$o <- round(log(d$e), 4)
d$m <- ifelse(seq_len(n) %% 11 == 0, NA, round(d$z + rnorm(n), 2)); d$t <- round(d$y * rpois(n, 1.5), 3)
d <- keep("made", d)

# Every error with several links
links <- c(i = "identity", l = "log", g = "logit", p = "probit", c = "cloglog", r = "inverse", s = "sqrt", q = "1/mu^2", cauchit = "cauchit")
every <- list(n = list(gaussian, "y", c("i", "l", "r", "s")), p = list(poisson, "c", c("l", "i", "s")),
              g = list(Gamma, "y", c("r", "l", "i", "s", "q")), i = list(inverse.gaussian, "y", c("q", "l", "r", "i")))
for (error in names(every)) for (link in every[[error]][[3]]) {
  y <- every[[error]][[2]]; f <- every[[error]][[1]](make.link(links[[link]]))
  m <- G(reformulate(c("a", "x"), y), f, d, weights = w, start = c(f$linkfun(mean(d[[y]])), 0, 0, 0))
  # For these two errors R's logLik counts a unit w times. The likelihood in which w divides the scale is made here.
  likelihood <- logLik(m)
  if (error == "g") { shape <- d$w * gamma.shape(m, it.lim = 100, eps.max = 1e-12)$alpha; likelihood[] <- sum(dgamma(d[[y]], shape, shape / fitted(m), log = TRUE)) }
  if (error == "i") likelihood[] <- sum(statmod::dinvgauss(d[[y]], fitted(m), dispersion = deviance(m) / nrow(d) / d$w, log = TRUE))
  fitted_case(paste("error", error, "link", link), "made", sprintf("$yvar %s $error %s $link %s $weight w $fit a+x", y, error, link), m,
              `%fv` = fitted(m)[1:6], `%lv` = hatvalues(m)[1:6], `%aic` = AIC(likelihood), `%bic` = BIC(likelihood), `%x2` = sum(resid(m, "pearson")^2))
}
for (link in c("g", "p", "c", "cauchit", "l", "i")) {
  f <- binomial(make.link(links[[link]])); m <- G(cbind(r, n - r) ~ a + x, f, d, start = c(f$linkfun(0.4), 0, 0, 0))
  fitted_case(paste("error b link", link), "made", sprintf("$yvar r $error b n $link %s $fit a+x", link), m, `%fv` = (fitted(m) * d$n)[1:6], `%aic` = AIC(m))
}
m <- G(cbind(n - r, r) ~ x, binomial("cloglog"), d)
case("link loglog", "made", "$yvar r $error b n $link loglog $fit x", `%pe` = -coef(m), `%se` = errors(m))
fitted_case("power link", "made", "$yvar c $error p $link e 0.25 $fit x", G(c ~ x, poisson(power(0.25)), d))
m <- G(s ~ a + x, binomial, d); fitted_case("binary", "made", "$yvar s $error b $fit a+x", m, `%ll` = logLik(m))
m <- G(cbind(r, n - r) ~ x, binomial, d, weights = w); fitted_case("weighted binomial", "made", "$yvar r $error b n $weight w $fit x", m, `%ll` = logLik(m))

# Formulae
P <- "$yvar c $error p $offset o "
for (f in list(c("a/x", "a/x"), c("a*x", "a*x"), c("a+b-1", "a+b-1"), c("a.x-1", "a:x-1"), c("x<3>+a", "poly(x,3)+a"), c("a/b", "a/b"), c("x*z", "x*z"), c("a+m", "a+m"))) {
  m <- G(as.formula(paste("c ~ offset(o) +", f[2])), poisson, d)
  if (f[1] == "a/b") case("formula a/b", "made", paste0(P, "$fit a/b"), `%pe` = coef(m)[c(1:3, 4, 7, 10, 5, 8, 11, 6, 9, 12)], `%dv` = deviance(m))
  else fitted_case(paste("formula", f[1]), "made", paste0(P, "$fit ", f[1]), m)
}
m <- G(c ~ (a + b + x)^2 + offset(o), poisson, d); case("formula order 2", "made", paste0(P, "$fit (a+b+x)**2"), `%dv` = deviance(m), `%df` = df.residual(m))
fitted_case("aliased variate", "made", "$calc u=2*x-z $yvar y $fit x+u+z+a", glm(y ~ x + I(2 * x - z) + z + a, gaussian, d))
m <- glm(y ~ b + factor(g), gaussian, d); fitted_case("nested factors alias", "made", "$factor g $yvar y $fit b+g", m)
fitted_case("reference level", "made", "$factor a ('top') $yvar y $fit a", G(y ~ relevel(a, "top"), gaussian, d))
for (k in list(c("sum", "contr.sum"), c("helmert", "contr.helmert"), c("polynomial", "contr.poly")))
  fitted_case(paste("contrast", k[1]), "made", sprintf("$contrast b %s $yvar y $fit b*x", k[1]), G(y ~ b * x, gaussian, d, contrasts = list(b = k[2])))
m <- G(c ~ factor(g) + a + x + offset(o), poisson, d, weights = w); own <- 13:15
case("eliminate", "made", paste0(P, "$factor g $weight w $eliminate g $fit a+x $covariance robust $assign h=%se $covariance expected $interval $means a"),
     `%pe` = coef(m)[own], `%se` = errors(m)[own], `%df` = df.residual(m), `%lv` = hatvalues(m), `%vl` = predict(m, se.fit = TRUE)$se.fit^2, `%aic` = AIC(m),
     h = sqrt(diag(sandwich(m)))[own], derived.estimate = sapply(levels(d$a), function(l) mean(predict(m, transform(d, a = l), "response"))))
m <- G(c ~ factor(g) + a + x + offset(o), poisson, d)
case("eliminate two terms", "made", paste0(P, "$factor g $eliminate a+g $fit x"), `%pe` = coef(m)[15], `%se` = errors(m)[15], `%df` = df.residual(m))

# More errors
m <- glm.nb(k ~ a + x + offset(o), d, weights = w, control = tight)
case("negative binomial", "made", "$yvar k $error nb $offset o $weight w $fit a+x $anodev", `%pe` = coef(m), `%se` = sqrt(diag(vcov(m))), `%theta` = m$theta,
     `%dv` = deviance(m), `%aic` = AIC(m), anodev.deviance = c(m$null.deviance, suppressWarnings(anova(m))$Deviance[-1], deviance(m)))
m <- G(k ~ x, negative.binomial(2), d); case("negative binomial, k given", "made", "$yvar k $error nb 2 $fit x", `%pe` = coef(m), `%se` = errors(m, 1), `%ll` = logLik(m))
pearson <- function(m) sum(resid(m, "pearson")^2) / df.residual(m)
m <- G(t ~ a + x, tweedie(1.5, 0), d)
for (e in c("tweedie 1.5", "quasi %fv**1.5")) case(e, "made", sprintf("$yvar t $error %s $fit a+x", e), `%pe` = coef(m), `%se` = errors(m, pearson(m)), `%dv` = deviance(m))
m <- G(I(r / n) ~ x, quasi("logit", "mu(1-mu)"), d, weights = n)
case("quasi binomial", "made", "$calc p=r/n $yvar p $weight n $error quasi %fv*(1-%fv) $link g $fit x", `%pe` = coef(m), `%se` = errors(m, pearson(m)), `%dv` = deviance(m))
m <- G(k ~ a + x, quasipoisson, d); t <- drop1(m, test = "F"); s <- anova(m, test = "F")
case("Pearson scale", "made", "$yvar k $error p $scale pearson $fit a+x $anodev $display p", `%se` = errors(m, pearson(m)), estimates.p = coef(summary(m))[, 4], anodev.p = c(NA, s$`Pr(>F)`[-1], NA))

# Analysis of deviance
m <- G(c ~ a * x + b + offset(o), poisson, d); s <- anova(m, test = "Chisq"); t <- drop1(m, test = "Chisq")
case("anodev", "made", paste0(P, "$fit a*x+b $anodev"), anodev.deviance = c(m$null.deviance, s$Deviance[-1], deviance(m)), anodev.p = c(s$`Pr(>Chi)`, NA))
case("anodev drop", "made", paste0(P, "$fit a*x+b $anodev drop"), anodev.deviance = c(t$LRT[-1], deviance(m)), anodev.p = c(t$`Pr(>Chi)`[-1], NA))
m <- G(y ~ a + x, Gamma("log"), d); t <- drop1(m, test = "F"); u <- add1(m, ~ . + b + a:x, test = "F")
case("anodev drop F", "made", "$yvar y $error g $link l $fit a+x $anodev drop", anodev.p = c(t$`Pr(>F)`[-1], NA), tolerance = 1e-5)
case("anodev add F", "made", "$yvar y $error g $link l $fit a+x $anodev add b+a.x", anodev.p = c(u$`Pr(>F)`[-1], NA), tolerance = 1e-5)
full <- subset(d, !is.na(m)); u <- add1(G(c ~ x, poisson, full), ~ . + m + a, test = "Chisq")
case("anodev add, same units", "made", "$yvar c $error p $fit x $anodev add m+a", anodev.p = c(u$`Pr(>Chi)`[-1], NA))
for (k in list(list("", 2), list("(bic)", log(n)))) {
  m <- stepAIC(glm(c ~ offset(o), poisson, d, control = tight), ~ a * x + b + z + w, trace = 0, k = k[[2]])
  case(paste("step", k[[1]]), "made", paste0(P, "$fit $step ", k[[1]], " a*x+b+z+w"), `%dv` = deviance(m), `%df` = df.residual(m))
}

# Intervals, tests and predictions
m <- G(cbind(r, n - r) ~ a + x, binomial("probit"), d); B <- "$yvar r $error b n $link p $fit a+x "; V <- vcov(m); b <- coef(m)
limits <- suppressMessages(confint(profile(m, del = 0.05, maxsteps = 80), level = 0.9))
case("profile", "made", paste0(B, "$interval 0.9"), intervals.lower = limits[, 1], intervals.upper = limits[, 2], tolerance = 1e-5)
case("wald", "made", paste0(B, "$interval wald"), intervals.lower = confint.default(m)[, 1], intervals.upper = confint.default(m)[, 2])
l <- lm(y ~ a + x, d, weights = w)
case("profile of a linear model", "made", "$yvar y $weight w $fit a+x $interval", intervals.lower = confint(l)[, 1], intervals.upper = confint(l)[, 2])
case("F test", "made", "$yvar y $weight w $fit a+x $test %pe(2), %pe(3), %pe(2)-%pe(3)", test.p = drop1(l, test = "F")$`Pr(>F)`[2], test.df = 2)
dose <- dose.p(m, c(1, 4), c(0.5, 0.9))
case("delta method", "made", paste0(B, "$estimate -%pe(1)/%pe(4), (%nd(0.9)-%pe(1))/%pe('x')"), derived.estimate = dose, derived.se = attr(dose, "SE"))
fieller <- function(top, bottom) { z <- qnorm(0.975)^2; sort(Re(polyroot(c(sum(top * b)^2 - z * top %*% V %*% top,
  -2 * (sum(top * b) * sum(bottom * b) - z * top %*% V %*% bottom), sum(bottom * b)^2 - z * bottom %*% V %*% bottom)))) }
ld <- sapply(list(c(-1, 0, 0, 0), c(-1, -1, 0, 0), c(-1, 0, -1, 0)), fieller, c(0, 0, 0, 1)); potency <- sapply(2:3, function(j) fieller(diag(4)[j, ], c(0, 0, 0, 1)))
case("Fieller", "made", paste0(B, "$ld x 0.5"), derived.lower = ld[1, ], derived.upper = ld[2, ], potency.estimate = b[2:3] / b[4], potency.lower = potency[1, ])
m <- G(c ~ a + poly(x, 2) + offset(o), poisson, d); new <- data.frame(a = c("mid", "top"), x = c(1, 4), o = 0.5); p <- predict(m, new, se.fit = TRUE)
case("predict", "made", paste0(P, "$fit a+x<2> $predict a='mid','top' x=1,4 o=0.5"), `%pfv` = exp(p$fit), `%pvl` = p$se.fit^2,
     derived.se = predict(m, new, "response", se.fit = TRUE)$se.fit, derived.lower = exp(p$fit - qnorm(0.975) * p$se.fit))
m <- G(s ~ a + x, binomial, d); e <- emmeans(m, "a", counterfactuals = "a")
case("means", "made", "$yvar s $error b $fit a+x $means a", derived.estimate = summary(e)[[2]], derived.se = summary(e)$SE)
case("differences of means", "made", "$yvar s $error b $fit a+x $means (pairs) a", derived.estimate = -summary(pairs(e))$estimate, derived.se = summary(pairs(e))$SE)

# Covariances, residuals and Firth's method
m <- G(y ~ a + x, Gamma("log"), d, weights = w); Y <- "$yvar y $error g $link l $weight w $fit a+x "
for (h in paste0("HC", 0:3)) case(h, "made", sprintf("%s $covariance (%s) robust", Y, h), `%se` = sqrt(diag(vcovHC(m, h))))
for (h in paste0("HC", 0:1)) case(paste("cluster", h), "made", sprintf("%s $covariance (%s) cluster g", Y, h), `%se` = sqrt(diag(vcovCL(m, d$g, h))))
X <- model.matrix(m)
case("observed", "made", paste("$method newton $covariance observed", Y), `%pe` = coef(m), `%se` = sqrt(diag(solve(crossprod(X, d$w * d$y / fitted(m) * X))) * scale_of(m)))
case("residuals", "made", paste(Y, "$scale pearson $resi r1=deviance : r2=pearson : r3=response : r4=working : (standardised) r5=deviance : (standardised) r6=pearson"),
     r1 = resid(m), r2 = resid(m, "pearson"), r3 = resid(m, "response"), r4 = resid(m, "working"), r5 = rstandard(m), r6 = rstandard(m, type = "pearson"), `%cd` = cooks.distance(m))
m <- G(y ~ x, Gamma("log"), d); wald <- (1 / fitted(m) - 1 / d$y) * d$y
case("Wald, modified and quantile residuals", "made", "$yvar y $error g $link l $scale pearson $fit x $resi r1=wald : r2=modified : r3=quantile",
     r1 = wald, r2 = resid(m) + pearson(m) / resid(m) * log(wald / resid(m)), r3 = qresid(m))
firth <- function(...) glm(..., method = "brglmFit", type = "AS_mean", epsilon = 1e-12, maxit = 1000)
d$u <- as.numeric(d$x > 1.5)
for (link in c("g", "p", "c")) {
  m <- firth(u ~ a + x, binomial(links[[link]]), d, slowit = 0.3)
  case(paste("Firth, separated, link", link), "made", sprintf("$calc u=x>1.5 $yvar u $error b $link %s $method firth $fit a+x", link), `%pe` = coef(m), `%se` = errors(m), tolerance = 1e-5)
}
m <- firth(c ~ b + offset(o), poisson, d); case("Firth, Poisson", "made", paste0(P, "$method firth $fit b"), `%pe` = coef(m), `%se` = errors(m))

# The macro library
profile_at <- function(p) boxcox(lm(y ~ a + x, d), lambda = p, plotit = FALSE)$y
best <- optimize(profile_at, c(-2, 2), maximum = TRUE, tol = 1e-9); cut <- function(p) profile_at(p) - best$objective + qchisq(0.95, 1) / 2
case("boxcox", "made", "$input %plc boxcox $terms a+x $use boxcox y %p %l %u", `%p` = best$maximum,
     `%l` = uniroot(cut, c(-2, best$maximum), tol = 1e-9)$root, `%u` = uniroot(cut, c(best$maximum, 2), tol = 1e-9)$root, tolerance = 1e-4)
m <- survreg(Surv(y, s) ~ a + x, d, control = survreg.control(rel.tolerance = 1e-13))
case("weibull", "made", "$input %plc weibull $macro model a+x $endmac $use weibull y s %s", `%s` = 1 / m$scale, `%pe` = -coef(m) / m$scale)
m <- survreg(Surv(y, s) ~ x, d, weights = w, subset = w > 1, control = survreg.control(rel.tolerance = 1e-13))
case("weibull, weighted", "made", "$input %plc weibull $calc v=w*(w>1) : os_=x $weight v $macro model os_ $endmac $use weibull y s %s", `%s` = 1 / m$scale, `%pe` = -coef(m) / m$scale)
m <- glm.nb(k ~ x + offset(o), d, control = tight)
case("negbin", "made", "$input %plc negbin $yvar k $offset o $terms x $use negbin %k", `%k` = m$theta, `%pe` = coef(m))
m <- G(k ~ a + x, negative.binomial(1), d)
case("geometric", "made", "$input %plc geometric $yvar k $use geometric $fit a+x", `%pe` = coef(m), `%se` = errors(m, 1), `%dv` = deviance(m))
m <- G(cbind(r, n - r) ~ x + z, binomial, d); d$square <- predict(m)^2
case("linktest", "made", "$input %plc linktest $yvar r $error b n $fit x+z $use linktest", anodev.deviance = c(deviance(m) - deviance(update(m, ~ . + square, start = NULL)), deviance(m)), `%pe` = coef(m))
case("qqplot", "made", "$input %plc qqplot $use qqplot m %r", `%r` = with(qqnorm(na.omit(d$m), plot.it = FALSE), cor(x, y)))
m <- G(cbind(r, n - r) ~ x, binomial, d); V <- vcov(m); b <- coef(m)
case("ld50", "made", "$input %plc ld50 $yvar r $error b n $fit x $use ld50 %m %l %u", `%m` = dose.p(m), `%l` = fieller(c(-1, 0), c(0, 1))[1], `%u` = fieller(c(-1, 0), c(0, 1))[2])
weighted <- function(phi) { d$v <- 1 / (1 + phi * (d$n - 1)); G(cbind(r, n - r) ~ a, binomial, d, weights = v) }
phi <- uniroot(function(phi) pearson(weighted(phi)) - 1, c(0, 1), tol = 1e-12)$root
case("williams", "made", "$input %plc williams $yvar r $error b n $terms a $use williams %p", `%p` = phi, `%se` = errors(weighted(phi)))

# Nonlinear predictors
assay <- keep("assay", data.frame(x = c(0, 1, 2, 4, 8, 16, 32, 64), n = 200, r = c(21, 26, 41, 83, 131, 166, 176, 181), q = c(9, 20, 31, 44, 83, 141, 186, 199)))
least <- function(start, p) {
  f <- function(b) -2 * sum(dbinom(assay$r, assay$n, pmin(pmax(p(b), 1e-9), 1 - 1e-9), log = TRUE) - dbinom(assay$r, assay$n, assay$r / assay$n, log = TRUE))
  for (again in 1:6) start <- optim(start, f, control = list(reltol = 1e-16, maxit = 9000))$par
  list(par = start, deviance = f(start))
}
m <- least(c(-2, 0.1, 1), function(b) b[2] + (1 - b[2]) * pnorm(b[1] + b[3] * log(assay$x)))
case("abbott", "assay", "$input %plc abbott $calc c=x==0 : l=%log(x+c) $macro model l $endmac $use abbott r n c %c", `%pe` = m$par, `%dv` = m$deviance, tolerance = 1e-5)
m <- least(c(-2, 1, 0.1, 0.1), function(b) b[3] + (1 - b[3] - b[4]) * pnorm(b[1] + b[2] * log(assay$x)))
case("mortality and immunity", "assay", "$calc t=x>0 : l=%log(x+1-t) $yvar r $error b n $link i $parameter a=-1 b=1 c=0.05 d=0.05 $nlfit c+(1-c-d)*t*%np(a+b*l)",
     `%pe` = m$par, `%dv` = m$deviance, tolerance = 1e-5)
shaped <- function(x) list(predictors = list(b = 1, c = 1), variables = list(substitute(x)), term = function(p, v) sprintf("%s * %s^%s", p[1], v, p[2]))
class(shaped) <- "nonlin"
m <- gnm(cbind(q, n - q) ~ shaped(x), family = binomial, data = assay[-1, ], start = c(-3, 1, 0.5), verbose = FALSE, tolerance = 1e-9)
case("gnm", "assay", "$calc w=x>0 $weight w $yvar q $error b n $parameter a=0 b=0.1 c=1 $nlfit a+b*x**c", `%pe` = coef(m), `%se` = sqrt(diag(vcov(m))), `%dv` = deviance(m), tolerance = 1e-5)
puromycin <- keep("puromycin", Puromycin)
m <- nls(rate ~ (v + e * (state == "treated")) * conc / (k + conc), puromycin, c(v = 150, e = 40, k = 0.1), control = nls.control(tol = 1e-7))
held <- function(k) deviance(lm(rate ~ I(conc / (k + conc)) + I((state == "treated") * conc / (k + conc)) - 1, puromycin))
upper <- uniroot(function(k) (held(k) - deviance(m)) / sigma(m)^2 - qt(0.975, df.residual(m))^2, c(coef(m)[3], 1), tol = 1e-12)$root
case("nls", "puromycin", "$yvar rate $parameter v=1 e=0 k=1 $nlfit (v+e*(state=='treated'))*conc/(k+conc) $predict conc=0.3 state='treated' $interval",
     `%pe` = coef(m), `%se` = sqrt(diag(vcov(m))), `%aic` = AIC(m), last.upper = upper, `%pfv` = predict(m, list(conc = 0.3, state = factor("treated", levels(puromycin$state)))), tolerance = 1e-5)

# Dispersion models and random effects
m <- remlscore(d$y, model.matrix(~ a + x, d), model.matrix(~x, d), tol = 1e-14, maxit = 500)
case("joint, REML", "made", "$yvar y $dispersion x $fit a+x $display e", `%pe` = m$beta, `%se` = m$se.beta, dispersion.estimate = m$gamma, tolerance = 1e-5)
m <- nlme::gls(y ~ a + x, d, weights = nlme::varExp(form = ~x), method = "ML", control = nlme::glsControl(tolerance = 1e-12, msTol = 1e-14))
case("joint, EQL", "made", "$yvar y $dispersion (eql) x $fit a+x $display e", `%pe` = coef(m), dispersion.estimate = 2 * c(log(m$sigma), coef(m$modelStruct)), `%ll` = logLik(m), tolerance = 1e-5)
exact <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
mixed_case <- function(name, data, glim, m, order) {
  v <- as.data.frame(VarCorr(m))$vcov
  case(name, data, paste(glim, "$display e d"), `%pe` = fixef(m), `%se` = sqrt(diag(vcov(m))), dispersion.estimate = log(c(tail(v, 1), v[order])),
       `%fv` = fitted(m)[1:8], `likelihood` = -2 * logLik(m), tolerance = 2e-5)
}
oat <- keep("oats", with(oats, data.frame(block = paste0("b", as.integer(B)), variety = sub(".", "", V, fixed = TRUE), nitrogen = 0.2 * (as.integer(N) - 1), yield = Y))[-c(3, 17, 18, 40, 66), ])
mixed_case("nested, unbalanced", "oats", "$yvar yield $random block/variety $fit variety+nitrogen", lmer(yield ~ variety + nitrogen + (1 | block / variety), oat, control = exact), 2:1)
penicillin <- keep("penicillin", Penicillin[-seq(2, 144, 7), ])
mixed_case("crossed", "penicillin", "$yvar diameter $random sample+plate $fit", lmer(diameter ~ (1 | plate) + (1 | sample), penicillin, control = exact), 2:1)
sleep <- keep("sleep", setNames(sleepstudy, c("reaction", "days", "subject"))); sleep$w <- 1 + sleep$days %% 3
S <- "$factor subject $yvar reaction "
mixed_case("random slopes", "sleep", paste(S, "$random subject+subject.days $fit days"), lmer(reaction ~ days + (days || subject), sleep, control = exact), 1:2)
mixed_case("weighted", "sleep", paste(S, "$calc w=1+days-3*%tr(days/3) $weight w $random subject $fit days"), lmer(reaction ~ days + (1 | subject), sleep, weights = w, control = exact), 1)
m <- lmer(reaction ~ days + (1 | subject), sleep, REML = FALSE, control = exact)
case("maximum likelihood", "sleep", paste(S, "$random (ml) subject $fit days $display h"), `%ll` = logLik(m), `%aic` = AIC(m), random.estimate = ranef(m)$subject[, 1], tolerance = 1e-5)
m <- lmer(reaction ~ days + (1 | subject), sleep, control = exact)
case("test of a random term", "sleep", paste(S, "$random subject $fit days $anodev drop $calc %a=0"), last.deviance = 2 * (logLik(m) - logLik(lm(reaction ~ days, sleep), REML = TRUE)), tolerance = 1e-5)
case("nonlinear with a random term", "sleep", paste(S, "$random subject $parameter a=200 b=1 $nlfit a+%exp(b)*days"), `%pe` = c(fixef(m)[1], log(fixef(m)[2])), tolerance = 1e-5)
close <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))
herds <- keep("cbpp", cbpp); epilepsy <- keep("epilepsy", with(epil, data.frame(y, trt, lbase = round(lbase, 4), subject, period)))
general_case <- function(name, data, glim, m) case(name, data, paste(glim, "$display e"), `%pe` = fixef(m), `%ll` = logLik(m), last.estimate = log(unlist(VarCorr(m))), tolerance = 2e-4)
H <- "$factor herd period $yvar incidence $error b size "
general_case("glmer, logit", "cbpp", paste(H, "$random (ml) herd $fit period"), glmer(cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), herds, binomial, control = close))
# glmer's approximation takes the expected weights, which are Laplace's only for a canonical link.
tmb_case <- function(name, data, glim, m, ...) case(name, data, paste(glim, "$display e"), `%pe` = fixef(m)$cond, `%se` = sqrt(diag(vcov(m)$cond)), `%ll` = logLik(m), ..., tolerance = 2e-4)
m <- glmmTMB(cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), herds, binomial("probit"))
tmb_case("glmmTMB, probit", "cbpp", paste(H, "$link p $random (ml) herd $fit period"), m, last.estimate = log(VarCorr(m)$cond$herd[1]))
m <- glmmTMB(y ~ x + (1 | g), d, Gamma("log"))
tmb_case("glmmTMB, gamma", "made", "$factor g $yvar y $error g $link l $random (ml) g $fit x", m, `%sc` = sigma(m)^2)
m <- glmmTMB(y ~ trt + lbase + (1 | subject), epilepsy, nbinom2)
tmb_case("glmmTMB, k estimated", "epilepsy", "$factor subject $yvar y $error nb $random (ml) subject $fit trt+lbase", m, `%theta` = sigma(m), `%aic` = AIC(m))
m <- glmmTMB(y ~ lbase + period + (period | subject), epilepsy, poisson)
tmb_case("glmmTMB, correlated", "epilepsy", "$factor subject $yvar y $error p $random (ml correlated) subject+subject.period $fit lbase+period", m,
         correlations.estimate = attr(VarCorr(m)$cond$subject, "correlation")[2], `%aic` = AIC(m))
m <- glmmTMB(reaction ~ days + (1 | subject), sleep, Gamma("log"), dispformula = ~days)
tmb_case("glmmTMB, gamma with a dispersion model", "sleep", paste(S, "$error g $link l $random (ml) subject $dispersion days $fit days"), m)
germs <- keep("bacteria", with(bacteria, data.frame(y = as.integer(y == "y"), trt = paste0("t", as.integer(trt)), late = as.integer(week > 2), id = as.integer(ID))))
B <- "$factor id $yvar y $error b "
m <- glmer(y ~ trt + late + (1 | id), germs, binomial, control = close); t <- drop1(m, test = "Chisq")
case("glmer, errors and ratios", "bacteria", paste(B, "$random (ml) id $fit trt+late $anodev drop"), `%pe` = fixef(m), `%se` = sqrt(diag(vcov(m))), tolerance = 2e-4,
     anodev.likelihood_ratio = c(t$LRT[-1], 2 * (logLik(m) - logLik(glm(y ~ trt + late, binomial, germs)))))
for (points in c(2, 15)) {
  m <- glmer(y ~ trt + late + (1 | id), germs, binomial, nAGQ = points, control = close)
  case(paste("quadrature,", points), "bacteria", sprintf("%s $random (points=%d) id $fit trt+late $display e", B, points), `%pe` = fixef(m), `%se` = sqrt(diag(vcov(m))),
       `%ll` = logLik(m), last.estimate = log(VarCorr(m)$id[1]), tolerance = 2e-4)
}

# Correlated slopes, Satterthwaite's d.f. and profiles
m <- lmerTest::lmer(reaction ~ days + (days | subject), sleep, control = exact); t <- coef(summary(m)); v <- VarCorr(m)$subject
C <- paste(S, "$random (correlated) subject+subject.days $fit days")
case("correlated slopes", "sleep", paste(C, "$display p d h"), `%pe` = fixef(m), `%se` = t[, 2], estimates.df = t[, 3], likelihood = REMLcrit(m), `%fv` = fitted(m)[1:8],
     dispersion.estimate = log(c(sigma(m)^2, diag(v))), correlations.estimate = attr(v, "correlation")[2], random.estimate = unlist(ranef(m)$subject), tolerance = 1e-4)
m <- lmer(reaction ~ days + (days | subject), sleep, REML = FALSE, control = exact); limits <- suppressMessages(confint(profile(m, delta = 0.1, maxpts = 200)))
case("profiles of a mixed model", "sleep", paste(S, "$random (ml correlated) subject+subject.days $fit days $interval profile"), intervals.lower = limits[5:6, 1], intervals.upper = limits[5:6, 2],
     variance_intervals.lower = c(limits[c(4, 1, 3), 1]^2, limits[2, 1]), variance_intervals.upper = c(limits[c(4, 1, 3), 2]^2, limits[2, 2]), tolerance = 2e-4)
O <- "$yvar yield $random block/variety $fit variety+nitrogen "
m <- lmerTest::lmer(yield ~ variety + nitrogen + (1 | block / variety), oat, control = exact); t <- drop1(m); e <- summary(emmeans(m, ~variety, at = list(nitrogen = 0.3), lmer.df = "satterthwaite"))
ratios <- drop1(lmer(yield ~ variety + nitrogen + (1 | block / variety), oat, REML = FALSE, control = exact), test = "Chisq")
case("Satterthwaite", "oats", paste(O, "$anodev drop $predict variety=1,2,3 nitrogen=0.3 $test %pe(2),%pe(3)"), anodev.f = c(t$`F value`, NA, NA), anodev.df_denominator = c(t$DenDF, NA, NA),
     anodev.p_f = c(t$`Pr(>F)`, NA, NA), derived.lower = e$lower.CL, test.p = t$`Pr(>F)`[1], tolerance = 1e-4)
case("a fixed term in the history of REML fits", "oats", paste(O, "$fit -variety $anodev history"), anodev.p = c(NA, ratios$`Pr(Chi)`[2], NA), tolerance = 1e-5)
case("k in the history", "made", "$yvar k $error nb $fit x $fit +a $anodev history", anodev.p = c(NA, anova(glm.nb(k ~ x, d, control = tight), glm.nb(k ~ x + a, d, control = tight))$`Pr(Chi)`[2], NA))
case("nested by span", "made", "$yvar y $fit a+x $fit a/x $anodev history", anodev.p = c(NA, anova(lm(y ~ a + x, d), lm(y ~ a / x, d))$`Pr(>F)`[2], NA))
m <- lm(y ~ a + x, d); t <- coef(m) / sqrt(diag(vcovCL(m, d$g, "HC0")))
case("t with clusters", "made", "$yvar y $covariance cluster g $fit a+x $display p", estimates.p = 2 * pt(-abs(t), 11))
m <- glm.nb(k ~ x, d, control = tight)
case("k estimated in a nonlinear fit", "made", "$yvar k $error nb $parameter p=1 q=0 $nlfit p+%exp(q)*x", `%pe` = c(coef(m)[1], log(coef(m)[2])), `%theta` = m$theta, `%aic` = AIC(m))
general_case("glmer, Poisson", "epilepsy", "$factor subject $yvar y $error p $random (ml) subject $fit trt+lbase", glmer(y ~ trt + lbase + (1 | subject), epilepsy, poisson, control = close))

# GEE, on unbalanced clusters; glimpy gets them shuffled
visits <- epilepsy[-seq(3, 236, 9), ]; visits$s <- as.numeric(visits$y > 4); invisible(keep("visits", visits[sample(nrow(visits)), ]))
for (k in list(c("independent", "independence"), c("exchangeable", "exchangeable"), c("ar1", "ar1"), c("unstructured", "unstructured"))) for (e in c("p", "b", "n")) {
  if (k[1] == "unstructured") {
    # geepack's own unstructured model mishandles gaps, so it is given the pairs of times itself.
    pairs <- unlist(tapply(visits$period, visits$subject, function(t) if (length(t) > 1) combn(t, 2, paste, collapse = ":")))
    extra <- list(corstr = "userdefined", zcor = model.matrix(~ factor(pairs) - 1))
  } else extra <- list(corstr = k[2], waves = visits$period)
  y <- if (e == "b") "s" else "y"
  m <- do.call(geeglm, c(list(reformulate(c("trt", "lbase", "period"), y), list(p = poisson, b = binomial, n = gaussian)[[e]], visits, id = visits$subject, control = geese.control(1e-12, 200)), extra))
  if (m$geese$error) next  # geepack itself did not converge
  case(paste("GEE", k[1], e), "visits", sprintf("$yvar %s $error %s $gee (time=period) subject %s $fit trt+lbase+period", y, e, k[1]), `%pe` = coef(m), `%se` = sqrt(diag(m$geese$vbeta)), `%sc` = m$geese$gamma)
}
visits$w <- 1 + (visits$y + visits$subject) %% 3
for (k in c("exchangeable", "ar1")) {
  m <- geeglm(y ~ trt + lbase, poisson, visits, w, id = subject, waves = period, corstr = k, control = geese.control(1e-12, 200))
  case(paste("GEE, weighted,", k), "visits", sprintf("$calc w=1+y+subject-3*%%tr((y+subject)/3) $weight w $yvar y $error p $gee (time=period) subject %s $fit trt+lbase $display e", k),
       correlation.estimate = m$geese$alpha, `%pe` = coef(m), `%se` = sqrt(diag(m$geese$vbeta)))
}

source("responses.R")

lines <- vapply(names(cases), function(name) sprintf('"%s": %s', name, jsonlite::toJSON(cases[[name]], auto_unbox = TRUE, digits = I(11), na = "null")), "")
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "expected.json")
