of_macro <- function(...) figures(NULL, ..., df = NULL, criterion = NA)
# R takes its weights from before its last step, so it is run again from its own answer.
settled <- function(formula, family, d) {
  m <- do.call(glm, list(formula, family, d, weights = d$w, control = tight))
  do.call(glm, list(formula, family, d, weights = d$w, control = tight, start = ifelse(is.na(coef(m)), 0, coef(m))))
}
by_rq <- function(formula, d, tau, uniforms) {
  fit <- function(w) quantreg::rq.wfit(model.matrix(formula, d), d$y, tau, w)$coefficients
  draws <- rbind(apply(matrix(-log(uniforms), nrow(d)) * d$w, 2, fit))
  of_macro(nrow(draws), fit(d$w), apply(draws, 1, sd))
}
by_newey_west <- function(formula, family, d, lag) {
  m <- settled(formula, family, d)
  of_macro(length(coef(m)), sqrt(diag(sandwich::NeweyWest(m, lag, prewhite = FALSE))))
}
by_mantel <- function(d) {
  counts <- xtabs(w ~ u + y + g, d)
  found <- mantelhaen.test(counts[, , apply(counts, 3, sum) > 1])
  of_macro(found$estimate, found$conf.int, found$p.value)
}
by_stages <- function(terms, d) {
  rank <- as.integer(factor(d$y)); stages <- max(rank) - 1; reach <- pmin(rank, stages)
  unit <- rep(seq_along(rank), reach); stage <- sequence(reach)
  x <- model.matrix(terms, d)
  records <- data.frame(stops = 1 * (stage == rank[unit]), w = d$w[unit])
  records$x <- cbind(x[unit, -1], diag(stages)[stage, ])
  m <- settled(stops ~ 0 + x, binomial, records)
  of_macro(ncol(x), coef(m), sqrt(diag(vcov(m))))
}
by_hosmer <- function(formula, d, groups) {
  unit <- rep(rep(seq_along(d$y), d$n), rep(d$w, d$n))
  people <- d[unit, ]; people$w <- 1
  people$y <- rep(1 * (sequence(d$n) <= rep(d$y, d$n)), rep(d$w, d$n))
  risk <- round(fitted(settled(formula, binomial, people)), 12)
  group <- droplevels(cut(risk, unique(quantile(risk, 0:groups / groups)), include.lowest = TRUE))
  expected <- tapply(risk, group, sum)
  statistic <- sum((tapply(people$y, group, sum) - expected)^2 / (expected * (1 - expected / table(group))))
  if (nlevels(group) < 3) stop("too few groups")
  of_macro(statistic, pchisq(statistic, nlevels(group) - 2, lower.tail = FALSE))
}
by_optimism <- function(formula, family, d, uniforms) {
  d$w <- 1
  scores <- function(m, d) {
    d$eta <- predict(m, d); mean <- m$family$linkinv(d$eta); ranks <- rank(round(mean, 12)); hits <- sum(d$y)
    auc <- if (m$family$family == "binomial") (sum(ranks * d$y) - hits * (hits + 1) / 2) / (hits * (nrow(d) - hits))
    c(mean((d$y - mean)^2), coef(settled(y ~ eta, family, d))[2], auc)
  }
  optimism <- apply(matrix(1 + floor(nrow(d) * uniforms), nrow(d)), 2, function(rows) {
    m <- settled(formula, family, d[rows, ])
    scores(m, d[rows, ]) - scores(m, d)
  })
  m <- settled(formula, family, d)
  of_macro(length(coef(m)), scores(m, d) - rowMeans(optimism))
}
