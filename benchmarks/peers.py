"""Each contender, as a function that prepares its input and returns the call to be timed.

The call goes from data in memory to estimates with standard errors.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from problems import Problem
from r_peer import run_r


def _frame(problem: Problem):
    import pandas

    frame = pandas.DataFrame({name: problem.columns[name] for name in problem.factors + problem.variates})
    return frame.astype(dict.fromkeys(problem.factors, "category"))


def _matrix(problem: Problem) -> np.ndarray:
    import pandas

    frame = _frame(problem)
    dummies = [pandas.get_dummies(frame[name], drop_first=True).to_numpy(float) for name in problem.factors]
    return np.column_stack([np.ones(len(frame)), *dummies, frame[problem.variates].to_numpy()])


def glimpy(problem: Problem):
    import glimpy

    wanted = {name: column for name, column in problem.columns.items() if name != "extra"}

    def fit():
        session = glimpy.Session()
        session.load(wanted)
        session.run(f"{problem.statement} $fit {problem.formula}")
        return session["%pe"], session["%se"]

    return fit


def glum(problem: Problem):
    """With its default tolerance, which gives six digits or more here, and the covariance from the fit itself."""
    from glum import GeneralizedLinearRegressor

    frame, y, offset = _frame(problem), problem.columns["y"], problem.columns.get("o")

    def fit():
        model = GeneralizedLinearRegressor(
            family=problem.family, link=problem.link, alpha=0, drop_first=True, robust=False, expected_information=True
        )
        model.fit(frame, y, offset=offset, store_covariance_matrix=True)
        return model.coef_, np.sqrt(np.diag(model.covariance_matrix_))

    return fit


def pyfixest(problem: Problem, absorb_all: bool = False):
    """With `absorb_all` it gives no estimates for the small factor, and so does less than glimpy."""
    import pandas
    import pyfixest

    frame = pandas.DataFrame(problem.columns)
    shown = [] if absorb_all else [f"C({name})" for name in problem.factors]
    absorbed = [problem.absorbed, *(problem.factors if absorb_all else [])]
    formula = f"y ~ {'+'.join(shown + problem.variates)} | {'+'.join(absorbed)}"

    def fit():
        model = pyfixest.fepois(formula, frame, vcov="iid")
        estimates = model.coef()
        return estimates[
            [*estimates.index.difference(problem.variates, sort=False), *problem.variates]
        ].to_numpy(), model.se()

    return fit


def statsmodels(problem: Problem):
    import statsmodels.api as api

    link = {"logit": "Logit", "probit": "Probit", "log": "Log"}[problem.link]
    family = getattr(api.families, problem.family.capitalize())(getattr(api.families.links, link)())
    matrix = _matrix(problem)

    def fit():
        result = api.GLM(problem.columns["y"], matrix, family, offset=problem.columns.get("o")).fit()
        return result.params, result.bse

    return fit


def sklearn(problem: Problem):
    """It has no standard errors, so it does less than the others. An offset becomes a weight."""
    from scipy import sparse
    from sklearn import linear_model

    settings = {"solver": "newton-cholesky", "tol": 1e-8}
    matrix = _matrix(problem)[:, 1:]
    matrix = sparse.csr_array(matrix) if problem.factors else matrix
    weights = np.exp(problem.columns["o"]) if "o" in problem.columns else None
    y = problem.columns["y"] / (1 if weights is None else weights)

    def fit():
        if problem.family == "binomial":
            model = linear_model.LogisticRegression(C=np.inf, **settings)
        else:
            model = getattr(linear_model, f"{problem.family.capitalize()}Regressor")(alpha=0, **settings)
        return model.fit(matrix, y, sample_weight=weights).coef_.ravel(), None

    return fit


def in_r(problem: Problem, call: str, estimates: str, package: str = "stats"):
    """R times itself, and reports its own peak memory above what the data took. Loading `package` is not timed."""

    def fit():
        with tempfile.TemporaryDirectory() as folder:
            for name, column in problem.columns.items():
                column.astype(float).tofile(Path(folder, name))
            script = f"""
                read <- function(n) readBin(file.path("{folder}", n), "double", {len(column)})
                d <- data.frame(sapply(dir("{folder}"), read))
                for (n in strsplit("{" ".join(problem.factors)}", " ")[[1]]) d[[n]] <- factor(d[[n]])
                invisible(loadNamespace("{package}"))
                before <- sum(gc(reset = TRUE)[, 2])
                seconds <- system.time({{ m <- {call}; se <- sqrt(diag(as.matrix(vcov(m)))) }})[[3]]
                cat(format(c(seconds, sum(gc()[, 6]) - before, {estimates}), digits = 15))"""
            output = run_r(script)
        seconds, megabytes, *values = map(float, output.split())
        return np.array(values), None, seconds, megabytes

    return fit


def r_glm(problem: Problem):
    family = f"{'Gamma' if problem.family == 'gamma' else problem.family}('{problem.link}')"
    offset = " + offset(o)" if "o" in problem.columns else ""
    return in_r(problem, f"glm(y ~ {problem.formula}{offset}, {family}, d)", "coef(m)")


CONTENDERS = {
    "glimpy": glimpy,
    "glum": glum,
    "pyfixest": pyfixest,
    "pyfixest-absorbing": lambda problem: pyfixest(problem, absorb_all=True),
    "sklearn": sklearn,
    "statsmodels": statsmodels,
    "R": r_glm,
}


def megabytes(field: str) -> float:
    return int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]) / 1024


def measured(call) -> tuple[np.ndarray, float, float]:
    """The estimates, the seconds, and the peak memory above what was in use before (Linux only)."""
    Path("/proc/self/clear_refs").write_text("5")
    before, began = megabytes("VmRSS"), time.perf_counter()
    estimates, _, *own = call()
    return estimates, *(own or (time.perf_counter() - began, megabytes("VmHWM") - before))
