# The peers of responses.py.
library(survival)
by_multinom <- function(formula, d) {
  m <- do.call(nnet::multinom, list(formula, d, weights = d$w, trace = FALSE, reltol = 1e-15, abstol = 1e-12, maxit = 3000, Hess = TRUE))
  answer(c(t(coef(m))), solve(m$Hessian), deviance(m))
}
by_clm <- function(formula, d, link, ...) {
  d$y <- factor(d$y)
  m <- do.call(ordinal::clm, list(formula, data = d, weights = d$w, link = link, control = list(gradTol = 1e-10, maxIter = 300), ...))
  order <- c(length(m$alpha) + seq_along(m$beta), seq_along(m$alpha))
  estimates <- coef(m)[order]
  known <- names(estimates)[!is.na(estimates)]
  answer(estimates, vcov(m)[known, known], -2 * m$logLik)
}
# coxph would give a sandwich for weights that are not whole.
cox <- function(formula, d, ...) do.call(coxph, list(formula, d, weights = as.numeric(d$w), x = TRUE, model = TRUE, control = coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100), ...))
by_coxph <- function(formula, d, ...) { m <- cox(formula, d, ...); answer(coef(m), vcov(m), -2 * m$loglik[2]) }
cox_figures <- function(m, d, ...) figures(m, ..., df = nrow(d) - sum(!is.na(coef(m))), criterion = -2 * m$loglik[2])
by_survfit <- function(formula, d, ties, time) {
  m <- cox(formula, d, ties = ties, robust = FALSE)
  curve <- survfit(m, data.frame(x = 0.5, a = "2", h = "1", o = 0))
  if (is.na(time)) return(cox_figures(m, d, rbind(summary(curve)$table)[1, c("median", "0.95LCL", "0.95UCL")]))
  at <- summary(curve, times = time)
  cox_figures(m, d, at$surv, at$std.err, at$lower)
}
by_zph <- function(formula, d, ties) { m <- cox(formula, d, ties = ties, robust = FALSE); cox_figures(m, d, cox.zph(m)$table[, "chisq"]) }
by_survdiff <- function(formula, curves, d) {
  m <- cox(formula, d)
  found <- summary(survfit(curves, d))$table
  cox_figures(m, d, found[, c("median", "0.95LCL", "0.95UCL")], survdiff(curves, d)$exp)
}
causes <- function(d) factor(d$e + 2 * d$c, 0:2)
# finegray gives the rows of later strata the wrong weights, so each stratum is expanded alone.
fine_gray <- function(terms, d, ties, clusters = seq_len(nrow(d))) {
  d$cause <- causes(d); d$unit <- seq_len(nrow(d)); d$group <- clusters
  strata <- split(d, if (grepl("strata", deparse1(terms))) d$h else 1)
  rows <- do.call(rbind, lapply(Filter(function(own) any(own$e == 1), strata), function(own) {
    found <- finegray(Surv(b, y, cause) ~ unit, own, id = unit, etype = "1")
    cbind(d[found$unit, ], found[c("fgstart", "fgstop", "fgstatus", "fgwt")])
  }))
  rows <- transform(rows, w = w * fgwt)[rows$fgwt > 0, ]
  cox(update(terms, Surv(fgstart, fgstop, fgstatus) ~ .), rows, ties = ties, cluster = rows$group)
}
by_finegray <- function(...) { m <- fine_gray(...); answer(coef(m), vcov(m), -2 * m$loglik[2]) }
by_finegray_curve <- function(terms, d, ties, time) {
  m <- fine_gray(terms, d, ties)
  curve <- survfit(m, data.frame(x = 0.5, a = "2", h = "1", o = 0), se.fit = FALSE)
  cox_figures(m, d, 1 - summary(curve, times = time, extend = TRUE)$surv)
}
plain_cox <- function(d) cox(Surv(y, e) ~ x, transform(d, w = 1))
by_aalen_johansen <- function(d, time) {
  at <- summary(survfit(Surv(b, y, causes(d)) ~ 1, d, weights = w, id = seq_len(nrow(d))), times = time)
  cox_figures(plain_cox(d), d, at$pstate[2], at$std.err[2], at$lower[2], at$upper[2])
}
by_cuminc <- function(d) cox_figures(plain_cox(d), d, cmprsk::cuminc(d$y, d$e + 2 * d$c, droplevels(factor(d$a)))$Tests["1", "stat"])
by_survreg <- function(formula, d, law, ...) {
  m <- do.call(survreg, list(formula, d, weights = d$w, dist = law, control = survreg.control(maxiter = 300, rel.tolerance = 1e-13), ...))
  shown <- seq_along(coef(m))
  answer(coef(m), vcov(m)[shown, shown], -2 * m$loglik[2])
}
by_clogit <- function(formula, d) {
  d <- d[rep(seq_len(nrow(d)), d$n), ]
  d$y <- as.numeric(ave(d$y, sub("[.].*", "", rownames(d)), FUN = seq_along) <= d$y)
  m <- clogit(formula, d, method = "exact", eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
  answer(coef(m), vcov(m), -2 * m$loglik[2])
}
# pscl's hurdle is a model for a count above 0, and ours for a zero.
by_pscl <- function(formula, d, law, hurdle) {
  m <- do.call(if (hurdle) pscl::hurdle else pscl::zeroinfl, list(formula, d, weights = d$w, dist = law, reltol = 1e-14))
  if (!m$converged) warning("no convergence")
  answer(c(m$coefficients$count, m$coefficients$zero * (1 - 2 * hurdle)), vcov(m), -2 * m$loglik)
}
by_tmb_precision <- function(formula, precision, family, d) {
  m <- do.call(glmmTMB, list(formula, d, family, dispformula = precision, weights = d$w))
  answer(fixef(m)$cond, vcov(m)$cond, 2 * m$fit$objective)
}
by_tw <- function(formula, d) {
  library(mgcv)
  m <- do.call(gam, list(formula, tw(), d, weights = d$w, method = "ML", control = gam.control(epsilon = 1e-11, newton = list(conv.tol = 1e-10))))
  answer(coef(m), vcov(m), 2 * m$gcv.ubre)
}
by_rlm <- function(formula, d) {
  m <- do.call(MASS::rlm, list(formula, d, weights = d$w, acc = 1e-12, maxit = 3000))
  answer(coef(m), vcov(m))
}
