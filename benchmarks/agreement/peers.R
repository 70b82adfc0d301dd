# Fits each case of a JSON file, and writes a line of JSON for each: Rscript peers.R cases.json answers.jsonl
# `criterion` is -2 log likelihood, or for a GLM the deviance.
suppressMessages({library(glmmTMB); library(lme4); library(splines); loadNamespace("geepack")}) -> loaded
answer <- function(estimates, covariance, criterion = NA, df = NA)
  list(estimates = I(unname(estimates)), errors = I(unname(sqrt(diag(as.matrix(covariance))))), criterion = as.numeric(criterion), df = I(unname(df)))
figures <- function(m, ..., df = df.residual(m), criterion = deviance(m)) {
  values <- unname(c(df, ...))
  list(estimates = I(values), errors = I(1e-3 * (1 + abs(values))), criterion = criterion, df = NA)
}
tight <- glm.control(1e-13, 200)

by_glm <- function(formula, family, d, covariance = function(m) vcov(summary(m, dispersion = scale)), scale = NULL) {
  m <- glm(formula, family, d, weights = w, control = tight)
  # R takes standard errors from the weights before its last step, so it is run again from its own answer.
  m <- glm(formula, family, d, weights = w, control = tight, start = ifelse(is.na(coef(m)), 0, coef(m)))
  answer(coef(m), covariance(m), deviance(m))
}
with_predictions <- function(formula, family, d, new) {
  m <- do.call(glm, list(formula, family, d, control = tight))
  m <- do.call(glm, list(formula, family, d, control = tight, start = ifelse(is.na(coef(m)), 0, coef(m))))
  found <- predict(m, new, type = "response", se.fit = TRUE)
  figures(m, found$fit, found$se.fit)
}
with_new_limits <- function(formula, d, new) {
  m <- lm(formula, d, weights = w)
  figures(m, predict(m, new, interval = "prediction", weights = new$w))
}
by_emmeans <- function(formula, d, adjust) {
  m <- lm(formula, d)
  found <- summary(emmeans::contrast(emmeans::emmeans(m, "g", weights = "proportional"), "pairwise"), adjust = adjust, infer = TRUE)
  figures(m, -found$estimate, -found$upper.CL, found$p.value)
}
by_tukey <- function(formula, d) { m <- aov(formula, d); figures(m, TukeyHSD(m, "g")$g[, c(1, 2, 4)]) }
# gnm starts at random, so it is given the best of several starts.
by_gnm <- function(formula, d, starts = 1) {
  library(gnm); set.seed(1)
  fits <- Filter(function(m) !is.null(m), replicate(starts, suppressWarnings(gnm(formula, family = poisson, data = d, verbose = FALSE, tolerance = 1e-9)), FALSE))
  m <- fits[[which.min(sapply(fits, deviance))]]
  if (!m$converged) warning("no convergence")
  figures(m, fitted(m)[1:3], predict(m, type = "response", se.fit = TRUE)$se.fit[1:3])
}
by_bradley_terry <- function(d) {
  players <- sort(unique(c(as.character(d$g), as.character(d$h))))
  m <- BradleyTerry2::BTm(cbind(d$y, d$n - d$y), factor(d$g, players), factor(d$h, players), control = tight)
  answer(coef(m), vcov(m), deviance(m))
}
# At a huge k, glm.nb's and glmmTMB's own likelihoods are lost in rounding.
by_glm_nb <- function(formula, d) {
  m <- MASS::glm.nb(formula, d, weights = w, control = glm.control(1e-10, 100))
  answer(coef(m), vcov(m), -2 * sum(d$w * dnbinom(d$y, if (m$theta > 1e7) Inf else m$theta, mu = fitted(m), log = TRUE)))
}
by_brglm <- function(formula, family, d) {
  m <- glm(formula, family, d, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-9, maxit = 2000, slowit = 0.5)
  answer(coef(m), vcov(m))
}
by_nls <- function(formula, d, start, lower) { m <- nls(formula, d, start, algorithm = "port", lower = lower); answer(coef(m), vcov(m), -2 * logLik(m)) }
by_geese <- function(formula, family, d, correlation) {
  # On some inputs geese never returns, so it runs in a process that can be stopped.
  job <- parallel::mcparallel(geepack::geese(formula, id = g, waves = t, data = d, family = family, corstr = correlation, control = geepack::geese.control(1e-10, 200)))
  m <- parallel::mccollect(job, wait = FALSE, timeout = 3)[[1]]
  if (is.null(m)) { tools::pskill(job$pid, tools::SIGKILL); stop("no end") }
  if (inherits(m, "try-error")) stop(m)
  if (m$error) warning("no convergence")
  answer(m$beta, m$vbeta)
}
by_gls <- function(formula, d, method) {
  m <- nlme::gls(formula, d, weights = nlme::varExp(form = ~z), method = method, control = nlme::glsControl(tolerance = 1e-10, msTol = 1e-12))
  # After maximum likelihood, gls scales its covariance up by n/(n - p).
  answer(coef(m), vcov(m) * if (method == "ML") 1 - length(coef(m)) / nrow(d) else 1, -2 * logLik(m))
}
by_serial <- function(formula, random, correlation, d, method) {
  d$v <- 1 / d$w
  m <- if (is.null(random)) nlme::gls(formula, d, correlation, nlme::varFixed(~v), method = method)
       else nlme::lme(formula, d, random, correlation, nlme::varFixed(~v), method = method)
  b <- coef(summary(m))[, 1]
  answer(b, vcov(m) * if (is.null(random) && method == "ML") 1 - length(b) / nrow(d) else 1, -2 * logLik(m))
}
by_lmer <- function(formula, d, reml) {
  m <- do.call(lmerTest::lmer, list(formula, d, REML = reml, weights = d$w, control = lmerControl(check.nobs.vs.nRE = "ignore")))
  answer(fixef(m), vcov(m), -2 * logLik(m), coef(summary(m))[, "df"])
}
by_tmb <- function(formula, family, d) {
  m <- glmmTMB(formula, d, family)
  if (m$modelInfo$family$family == "nbinom2" && sigma(m) > 1e7) m <- glmmTMB(formula, d, poisson)
  answer(fixef(m)$cond, vcov(m)$cond, 2 * m$fit$objective)
}
# glmmTMB 1.1.5 has the log of a Normal variance, of a gamma shape, and of each standard deviation before the correlations.
tmb_dispersions <- function(formula, family, d, dispersion, reml) {
  m <- glmmTMB(formula, d, family, dispformula = dispersion, REML = reml)
  all <- m$sdr$par.fixed; name <- m$modelInfo$family$family
  is_spread <- unlist(lapply(m$modelInfo$reStruc$condReStruc, function(term) seq_len(term$blockNumTheta) <= term$blockSize))
  of_scale <- which(names(all) == "betad" & name != "nbinom2"); of_terms <- which(names(all) == "theta")[is_spread]
  times <- c(rep(if (name == "Gamma") -1 else 1, length(of_scale)), rep(2, length(of_terms))); kept <- c(of_scale, of_terms)
  answer(times * all[kept], outer(times, times) * m$sdr$cov.fixed[kept, kept], 2 * m$fit$objective)
}
by_glmer <- function(formula, family, d, points) {
  m <- do.call(glmer, list(formula, d, family, nAGQ = points, control = glmerControl(optimizer = "bobyqa", tolPwrss = 1e-11)))
  # With quadrature, glmer's likelihood is relative to the saturated model's.
  y <- d$y; saturated <- if (is.name(formula[[2]])) dpois(y, y, log = TRUE) else dbinom(y, d$n, y / d$n, log = TRUE)
  answer(fixef(m), vcov(m), -2 * (logLik(m) + sum(saturated)))
}

source("responses.R")
source("penalties.R")
source("own_likelihoods.R")
source("smooths.R")
source("structures.R")
source("absorbing.R")
source("means.R")
source("every_term.R")
source("censoring.R")
source("nonlinear_mixed.R")
source("mixtures.R")
source("surveys.R")
source("library_macros.R")

files <- commandArgs(TRUE)
lines <- vapply(jsonlite::read_json(files[1], simplifyVector = TRUE, simplifyDataFrame = FALSE), function(case) {
  d <- as.data.frame(case$columns)
  for (name in intersect(c("a", "g", "h", "s"), names(d))) d[[name]] <- factor(d[[name]])
  said <- character()
  found <- tryCatch(
    withCallingHandlers(suppressMessages(eval(str2lang(case$r))), warning = function(w) { said <<- c(said, conditionMessage(w)); invokeRestart("muffleWarning") }),
    error = function(e) list(refusal = conditionMessage(e)))
  jsonlite::toJSON(c(found, list(warnings = I(said))), auto_unbox = TRUE, digits = NA, na = "null")
}, "")
writeLines(lines, files[2])
