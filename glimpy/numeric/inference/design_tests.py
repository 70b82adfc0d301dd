"""Do some groups of a survey's population differ in one variable? The tests of a first table, under a design.

Each array has a value for every unit that the design has as its domain.
"""

import numpy as np

from glimpy.numeric.inference.covariance import by_cluster
from glimpy.numeric.inference.group_differences import NO_TEST, Test
from glimpy.numeric.inference.significance import NO_VARIANCE, upper_tail, wald
from glimpy.numeric.inference.survey_design import SurveyDesign
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import sparse, special


def _renumbered(values: Floats | Ints) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _cell_totals(design: SurveyDesign, amounts: Floats, cells: Ints, count: int) -> Floats:
    """The total amount in each PSU and cell."""
    return np.asarray(sparse.csr_array((amounts, (design.psus, cells)), (len(design.strata), count)).toarray())


def of_means(design: SurveyDesign, values: Floats, groups: Ints, weights: Floats) -> Test:
    """Wald's F for the groups in a linear model, which for two groups is the design-based t test."""
    groups = _renumbered(groups)
    sizes = np.bincount(groups, weights)
    means, df = np.bincount(groups, weights * values) / sizes, len(sizes) - 1
    if not 0 < df < design.df or np.ptp(values) == 0:
        return NO_TEST
    influences = weights * (values - means[groups]) / sizes[groups]
    root = np.diff(design.deviations(_cell_totals(design, influences, groups, len(sizes))), axis=1)
    chi_square, rank = wald(np.diff(means), root.T)
    if rank < df or np.sum(root**2, axis=0).min() <= NO_VARIANCE * values.var() / len(values):
        return NO_TEST
    return Test("a design-based Wald test", upper_tail(chi_square, df, design.df - df)[1])


def by_ranks(design: SurveyDesign, values: Floats, groups: Ints, weights: Floats) -> Test:
    """Lumley and Scott's (2013) test compares the means of the estimated ranks in the population."""
    codes = _renumbered(values)
    ties = np.bincount(codes, weights)
    test = of_means(design, (np.cumsum(ties) - ties / 2)[codes], groups, weights)
    return test._replace(name="a design-based rank test") if test.name else test


def of_counts(design: SurveyDesign, values: Floats, groups: Ints, weights: Floats) -> Test:
    """Pearson's statistic with Rao and Scott's (1984) second-order correction, as an F statistic."""
    rows, columns, shares = _renumbered(values), _renumbered(groups), weights / weights.sum()
    height, width = int(rows.max()) + 1, int(columns.max()) + 1
    if min(height, width) < 2 or not design.df:
        return NO_TEST
    totals = _cell_totals(design, shares, rows * width + columns, height * width)
    observed = totals.sum(axis=0)
    table = observed.reshape(height, width)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)).ravel()
    root = design.deviations(totals - np.outer(by_cluster(shares, design.psus), observed))
    # The generalised design effects are those of the interactions of a log-linear model, with no empty cell.
    interactions = np.kron(np.diff(np.eye(height)), np.diff(np.eye(width)))
    slopes = interactions * np.divide(1, observed, out=np.zeros(len(observed)), where=observed > 0)[:, None]
    influences = root @ slopes
    effects = np.linalg.pinv(interactions.T @ slopes, hermitian=True) @ influences.T @ influences
    if not (total := float(np.trace(effects))) > NO_VARIANCE / len(values):
        return NO_TEST
    df, statistic = total**2 / np.sum(effects * effects.T), np.sum((observed - expected) ** 2 / expected) / total
    return Test("Rao and Scott's test", float(special.fdtrc(df, df * design.df, statistic)))
