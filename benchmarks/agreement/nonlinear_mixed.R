# nlme starts from the true values. Its default tolerances leave the likelihood out by 0.002, so tighter ones go first.
by_nlme <- function(formula, d, random) {
  library(nlme)
  fitted <- function(...) do.call(nlme, list(formula, d, top + mid + rate ~ 1, random, start = c(20, 4, 0), control = nlmeControl(apVar = FALSE, ...)))
  # On some inputs nlme never returns, so it runs in a process that can be stopped.
  job <- parallel::mcparallel({
    m <- suppressWarnings(tryCatch(fitted(pnlsTol = 1e-6, tolerance = 1e-6, pnlsMaxIter = 20, maxIter = 30), error = function(e) fitted(maxIter = 30)))
    answer(fixef(m), vcov(m), -2 * logLik(m))
  })
  found <- parallel::mccollect(job, wait = FALSE, timeout = 20)[[1]]
  if (is.null(found)) { tools::pskill(job$pid, tools::SIGKILL); stop("no end") }
  if (inherits(found, "try-error")) stop(found)
  found
}
