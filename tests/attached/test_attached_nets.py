"""The elastic net of a GLM gives the same in partitions as in memory."""

from dataclasses import replace

import numpy as np
import pytest
from twins import twins

from glimpy.models.statement.model import Penalty
from glimpy.models.structures.penalised_terms import in_folds
from glimpy.numeric.penalties.columns import constant_of
from glimpy.numeric.penalties.elastic_net import Mixture, Search
from glimpy.numeric.penalties.glm_net import GlmNet
from glimpy.numeric.penalties.path import validated_path

FITS = {
    "offset": "$yvar y $error p $offset %log(e) $weight w $fit region + x + age",
    "least squares with a copy": "$calc twice = 3 - 2*x $yvar cost $fit region*x + twice",
    "no constant": "$yvar r $error b n $fit x + age - 1",
    "boundary": "$factor kind $yvar none $error p $link i $fit kind",
}


def _figures(session, script, alpha):
    session.run(script)
    fit = session.workspace.last_fit()
    frame = replace(fit.frame, model=fit.model._replace(penalty=Penalty(alpha, None, folds=2, seed=1)))
    problem, folds = in_folds(frame, fit.frame.problem(fit.predictor.design))
    with np.errstate(all="ignore"):
        net = GlmNet(problem, Mixture(alpha, ~constant_of(problem.design), np.arange(problem.design.width)))
        path, curve = validated_path(net, net, folds, 2, 0.01, lambda text: None)
        solution, is_unique = net.solution(path.strengths[-1], Search(1e-9))
    of_solution = [solution.deviance, solution.df, len(solution.edge_rows), is_unique]
    return np.hstack(
        [path.strengths, curve.deviances, curve.errors, solution.coefficients, solution.aliased, of_solution]
    )


@pytest.mark.parametrize(("name", "alpha"), [*((name, 1.0) for name in FITS), ("offset", 0.0)])
def test_the_path_its_cross_validation_and_the_fit_equal_those_in_memory(files, name, alpha):
    attached, in_memory = (_figures(session, FITS[name], alpha) for session in twins(files))
    assert attached == pytest.approx(in_memory, rel=1e-5, abs=1e-8)
