"""What must the user be told? Aliasing, infinite estimates, boundaries, a singular covariance, or no convergence."""

from collections.abc import Iterator

import numpy as np

from glimpy.formatting import counted, degrees, listed, unit_list
from glimpy.models.fit.questions.deviance import GoodnessOfFit
from glimpy.numeric.glm.solution import Limit
from glimpy.numeric.support.arrays import Bools
from glimpy.results import Notice


class Guards(GoodnessOfFit):
    def advice(self) -> Iterator[Notice]:
        """Notes for someone who is building the model by hand."""
        return iter(())

    def outdated_warnings(self) -> Iterator[Notice]:
        """Warns of a fit from a dump, if the release that made it had a fault that affects it."""
        return iter(())

    def _remedy_for_infinity(self) -> str:
        return ""

    @property
    def cluster_count(self) -> int | None:
        """The number of clusters in a clustered covariance; the lesser, if it is clustered in two ways."""
        return None

    def covariance_warnings(self) -> Iterator[Notice]:
        if (design := self.frame.survey_design) and not self.test_df:
            message = (
                f"the design has {design.df} d.f. among the units in the fit, and the estimates leave none, "
                "so there are no tests or limits; fit fewer terms"
            )
            yield Notice("no-design-df", message)
        if self.model_covariance:
            lost = [label for label, lacks_robust_variance in zip(self.labels, self._lost) if lacks_robust_variance]
            yield from self.model_covariance.warnings(self.root, self.shown, lost)

    @property
    def sandwich_note(self) -> str:
        """Says where robust standard errors come from."""
        if (survey := self.model.survey) and (design := self.frame.survey_design):
            sizes = counted(len(design.strata), "PSU" if survey.psu else "unit")
            sizes += f" in {len(design.sizes)} strata" * (len(design.sizes) > 1)
            return f"standard errors from the design: {sizes}, leaving {degrees(self.test_df)} d.f."
        kind, *clusters = self.model.covariance
        clustering = f", clustered by {' and by '.join(filter(None, clusters))}" if any(clusters) else ""
        return f"standard errors from the {kind} sandwich{clustering}"

    def _labels_of(self, columns: Bools) -> list[str]:
        return [self.labels[index] for index in np.flatnonzero(columns[self.shown])]

    def _limit_warnings(self, limit: Limit) -> Iterator[Notice]:
        rows, infinite = np.unique(self.frame.units_of(limit.rows)), self._labels_of(limit.unidentified)
        message = (
            f"no finite estimate exists for {listed(infinite) or 'some eliminated levels'}: the fitted values go "
            f"to their limit at {unit_list(rows)}, which leaves {degrees(limit.df)} d.f.{self._remedy_for_infinity()}"
        )
        yield Notice("no-finite-estimate", message, {"units": rows + 1, "parameters": infinite})

    def warnings(self) -> Iterator[Notice]:
        """Yields the warnings that go with the fit. A kind may add to these."""
        solution, frame = self.solution, self.frame
        if solution.aliased.any() and (aliased := self._labels_of(solution.aliased)):
            yield Notice("aliased", self.predictor.aliasing_message(aliased), {"parameters": aliased})
        if solution.limit:
            yield from self._limit_warnings(solution.limit)
        if len(solution.edge_rows):
            rows = np.unique(frame.units_of(solution.edge_rows))
            message = (
                f"the best fit lies on the boundary of the valid means, at {unit_list(rows)}; "
                "standard errors hold it there, and are only a guide"
            )
            yield Notice("boundary", message, {"units": rows + 1})
        yield from self.covariance_warnings()
        if not solution.converged:
            is_limited = self.model.cycling.limit or self.stopping_rule
            advice = "$CYCLE allows more" if is_limited else "do not rely on these estimates"
            yield Notice("not-converged", f"no convergence after {counted(solution.cycles, 'cycle')}; {advice}")
