"""How well does the model fit, and what can it be compared with? The deviance, the scale and the likelihood."""

import math
from typing import ClassVar, NamedTuple, Self

from glimpy.faults import Fault
from glimpy.models.fit.questions.estimates import Estimation
from glimpy.models.fit.questions.measure import FROM_SATURATED, DevianceBasis
from glimpy.models.fit.questions.penalty_path import PenaltyPath
from glimpy.models.fit.questions.residual_deviance import Residual
from glimpy.models.statement.model import terms_text
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Table


class Likelihoods(NamedTuple):
    """-2 log likelihood at its `greatest`, and the `restricted` one of REML, where the fit has them."""

    greatest: float | None = None
    restricted: float | None = None


class GoodnessOfFit(Estimation):
    @property
    def stopping_rule(self) -> float | None:
        """The tolerance of GLIM's rule, where it was used."""
        return None

    @lazy
    def scale(self) -> float:
        return 1.0

    @property
    def shown_scale(self) -> float:
        """The response's own scale, which for some kinds is not the `scale` by which deviances are divided."""
        return self.scale

    @property
    def is_scaled(self) -> bool:
        """Whether the deviance is printed over a fixed scale."""
        return False

    @property
    def printed_deviance(self) -> float:
        return self.solution.deviance / (self.scale if self.is_scaled else 1)

    @property
    def df(self) -> float:
        """The d.f. that estimate the scale: those left when units at a limit are set aside."""
        return self.reported.limit.df if self.reported.limit else self.solution.df

    @property
    def adjusted_df(self) -> float | None:
        """The residual d.f. without the units at a limit, or None if every estimate is finite."""
        return self.solution.limit.df if self.solution.limit else None

    @property
    def sample_size(self) -> float:
        """The n of the BIC."""
        return self.frame.observations

    @property
    def unit_counts(self) -> Floats:
        """How many times each row of the fit counts in an average over the observations, or over their population."""
        return self.frame.used(self.frame.multiplicities)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood, with the constants that R includes; or NaN where the model has none."""
        return math.nan

    @property
    def likelihood_shortfall(self) -> float:
        """How much greater the log-likelihood would be at the maximum-likelihood scale, if it is taken at another."""
        return 0.0

    @property
    def parameter_count(self) -> float:
        """The number of parameters that the likelihood was maximised over."""
        return self.frame.observations - self.solution.df

    @property
    def effective_parameters(self) -> float:
        """The effective d.f. of the linear predictors, in which a penalised coefficient counts for less than 1."""
        return self.frame.observations - self.solution.df

    @property
    def _parameters_beyond_constant(self) -> float:
        """How many of a survey's degrees of freedom the estimates use."""
        return self.effective_parameters - 1

    @property
    def test_df(self) -> float:
        """Under a survey's design it is as in R's svyglm, whatever the scale (Korn and Graubard, 1999)."""
        design = self.frame.survey_design
        return max(design.df - self._parameters_beyond_constant, 0) if design else super().test_df

    @property
    def residual(self) -> Residual:
        return Residual(self.solution.deviance, self.solution.df)

    def criterion(self, penalty: float) -> float:
        """Returns -2 log likelihood plus a `penalty` for each parameter: 2 for the AIC, and log n for the BIC."""
        return math.nan if self.model.why_no_likelihood else -2 * self.log_likelihood + penalty * self.parameter_count

    @property
    def bic(self) -> float:
        return self.criterion(math.log(self.sample_size))

    @property
    def is_iterative(self) -> bool:
        return True

    @property
    def k(self) -> float | None:
        """The negative binomial's k, given or estimated."""
        return self.model.error.given_k

    @property
    def shape(self) -> float | None:
        """The error's own parameter, which a refit may hold: k, or an estimated Tweedie power."""
        return self.k

    @property
    def penalty_strength(self) -> float:
        """The λ of $PENALTY."""
        return 0.0

    @property
    def penalty_path(self) -> PenaltyPath:
        raise Unavailable(
            "this fit has no penalty, and so no path", "Give $PENALTY, then $FIT or $PATH with a formula."
        )

    # Comparison with other models, by the rule in models/comparison/

    compares_by_deviance: ClassVar[bool] = False
    """Whether the difference between two of its deviances is a likelihood-ratio statistic."""
    always_maximises_likelihood: ClassVar[bool] = False
    """Whether every fit of this kind is by maximum likelihood, with no choice of REML or another method."""
    minimises_deviance: ClassVar[bool] = True

    @property
    def excess_deviance(self) -> float:
        """How far -2 log likelihood may be above its least, where the coefficients maximise something else."""
        return 0.0

    @property
    def deviance_basis(self) -> DevianceBasis | None:
        """What its deviance is measured from; or None if it cannot be compared with another fit's."""
        return DevianceBasis(FROM_SATURATED, self.k) if self.compares_by_deviance and not self.model.penalty else None

    @property
    def spanned_designs(self) -> list[Design] | None:
        """The designs that a larger model must span, one for each formula; or None if there is only one formula."""
        return None

    @property
    def criterion_notes(self) -> list[str]:
        """Notes on which likelihood is in the AIC, where there is a choice."""
        return []

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        raise Unavailable(f"{self.title} has no likelihood to compare")

    def checked_for_comparison(self) -> Self:
        """A refit's own warnings are not shown, so one that has not converged is refused."""
        if not self.solution.converged:
            raise Fault(f"the model {terms_text(self.model.terms)} did not converge", "Fit it alone to see why.")
        return self

    def term_tests(self, digits: int) -> Table | None:
        """Returns a test of each term that can be dropped, where `refits` do not give one."""
        return None

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        raise Unavailable(f"{self.title} has no likelihood to profile")

    @property
    def default_limits(self) -> str:
        """Why $INTERVAL gives Wald limits unless it is asked for the profile, if it does."""
        return ""

    def variance_limits(self, level: float, digits: int) -> Table | None:
        return None
