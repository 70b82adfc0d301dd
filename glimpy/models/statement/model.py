"""The model statement: everything that the next $FIT will use, by name."""

from collections.abc import Callable
from typing import NamedTuple

from glimpy.language.parser import parse
from glimpy.language.syntax import Name, walk
from glimpy.models.statement.expression_keys import SMOOTHS, bare, function_name, words_in
from glimpy.models.statement.imputation import Imputation
from glimpy.models.statement.limits import Limits
from glimpy.numeric.distributions.families import FAMILIES
from glimpy.values.vectors import written

# The features of a statement, in the words that a fault uses for them.
OWN, ESTIMATED_K, GLIM_RULE = "an OWN link or error", "an estimated k", "GLIM's stopping rule"
ELIMINATE, DISPERSION, RANDOM, GEE, NLFIT, METHOD = "$ELIMINATE", "$DISPERSION", "$RANDOM", "$GEE", "$NLFIT", "$METHOD "
HIERARCHY = "random terms that are not all Normal with one variance"
CORRELATED, QUADRATURE, BOUNDS = "$RANDOM (CORRELATED)", "$RANDOM (POINTS)", "bounds on parameters"
PRODUCTS, ESTIMATED_POWER, PENALTY = "%MULT", "an estimated Tweedie power", "$PENALTY"
ERROR, ZEROS, CONDITIONAL = "$ERROR ", "$ZEROS", "$ELIMINATE (CONDITIONAL)"
SMOOTH = "a smooth"
CENSOR, TRUNCATE = "$CENSOR", "$TRUNCATE"
ATTACHED = "$ATTACH"
COMPETING = "a competing event"
IN_PARAMETERS = "random effects on parameters"
MASSES = "$RANDOM (MASSES)"
SERIAL = "$SERIAL"
SERIAL_STRUCTURES = ("AR1", "CAR1")
"""First-order autoregression, and the same in continuous time, where the correlation cannot be negative."""
CATEGORIES = ("multinomial", "ordinal")
"""The errors under which the response is read as a factor."""
LIKELIHOOD_METHODS = ("FISHER", "NEWTON")
"""Two ways to the same estimates."""
PRIOR, CASES, SAMPLING = WEIGHTINGS = ("PRIOR", "CASES", "SAMPLING")
"""The meanings of a weight w: the unit's scale is φ/w; it is w identical units; it stands for w in a population."""
IN_MEAN, IN_ZEROS, IN_DISPERSION, IN_CUTS, IN_POWER = "mean", "zeros", "dispersion", "nominal", "power"
"""The roles of a model's linear predictors. The last two are an ordinal response's cut-points, and a Tweedie power."""
IN_LIKELIHOOD = "likelihood"
"""The role of a named parameter of the user's own likelihood, which is a predictor that is the same for every unit."""
IN_LOCATION, IN_MASS = "location", "mass"
"""The roles of what a mass point adds to the mean's predictor, and of the logit of its probability."""
LIKELIHOOD = "likelihood"
"""The name of the error whose log-likelihood the user writes."""
RESPONSE, LINEAR_PREDICTOR, FITTED_VALUE = OF_THE_FIT = ("%YV", "%LP", "%FV")
"""In that expression, these stand for the fit that is being made."""
CERTAINTY, ADJUST, AVERAGE = LONELY_RULES = ("CERTAINTY", "ADJUST", "AVERAGE")
"""What a stratum with one PSU adds to a variance: nothing; the square of its total; or the others' average."""
MOST_POINTS = 100
"""A Gauss-Hermite rule with more points would add only nodes whose weights are below 1e-78."""
MOST_MASSES = 30
"""Even large data seldom support ten distinct mass points."""


class Atom(NamedTuple):
    """A vector in a term; with a `degree`, its orthogonal polynomial."""

    name: str
    degree: int = 0

    def __str__(self) -> str:
        return written(self.name) + (f"<{self.degree}>" if self.degree else "")


Term = tuple[Atom, ...]
Terms = tuple[Term, ...]
CONSTANT: Term = ()
NULL_MODEL: Terms = (CONSTANT,)


def term_text(term: Term) -> str:
    return ".".join(map(str, term)) or "1"


def has_smooth(term: Term) -> bool:
    return any(function_name(atom.name) in SMOOTHS for atom in term)


def terms_text(terms: Terms) -> str:
    return " + ".join(map(term_text, terms)) + ("" if CONSTANT in terms else " - 1")


class Error(NamedTuple):
    """The error distribution. `parameter` is a given k or Tweedie power, `text` a quasi variance or a log-likelihood,
    and `macros` are those of an OWN error. A survival time has a `status`, an `entry`, a method for `ties`, and perhaps
    the indicator of a `competing` event."""

    name: str = "Normal"
    trials: str | None = None
    parameter: float | None = None
    text: str = ""
    macros: tuple[str, ...] = ()
    status: str | None = None
    entry: str | None = None
    ties: str = "EFRON"
    competing: str | None = None

    @property
    def has_own_likelihood(self) -> bool:
        """Whether it is not a GLM's error, and so is defined by a class in models/responses/."""
        return self.name not in (*FAMILIES, "negative binomial", "Tweedie", "quasi", "OWN")

    @property
    def estimates_power(self) -> bool:
        return self.name == "Tweedie" and self.parameter is None

    @property
    def given_k(self) -> float | None:
        return self.parameter if self.name == "negative binomial" else None

    @property
    def estimates_k(self) -> bool:
        return self.name == "negative binomial" and not self.parameter


class LinkChoice(NamedTuple):
    name: str = "identity"
    power: float | None = None
    macros: tuple[str, ...] = ()


class Cycling(NamedTuple):
    limit: int | None = None
    print_every: int = 0
    tolerance: float | None = None
    recycle: bool = False
    initial: str | None = None


class Covariance(NamedTuple):
    """The `kind` is EXPECTED, OBSERVED, or a sandwich from HC0 to HC3, which may be clustered in one or two ways."""

    kind: str = "EXPECTED"
    cluster: str | None = None
    second_cluster: str | None = None

    @property
    def is_robust(self) -> bool:
        return self.kind.startswith("HC")


class Survey(NamedTuple):
    """A sampling design, by the keys of its vectors. With no `psu`, each unit was sampled by itself. The `population`
    is a count of PSUs or a sampling fraction, and `lonely` is one of LONELY_RULES."""

    psu: str | None = None
    strata: str | None = None
    population: str | None = None
    lonely: str | None = None

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.psu, self.strata, self.population) if key]

    def text(self, shown: Callable[[str], str] = bare) -> str:
        parts = (("PSUs", self.psu), ("strata", self.strata), ("population", self.population))
        rule = [f"lonely={self.lonely.lower()}"] if self.lonely else []
        return ", ".join([*(f"{role} {shown(key)}" for role, key in parts if key), *rule])


class RandomTerm(NamedTuple):
    """Its effects are added to the predictor, or to a `parameter` of a nonlinear one."""

    term: Term
    distribution: str = "NORMAL"
    dispersion: Terms = NULL_MODEL
    correlated: bool = False
    parameter: str = ""

    @property
    def text(self) -> str:
        return f"{self.parameter}: {term_text(self.term)}" if self.parameter else term_text(self.term)


class Gee(NamedTuple):
    cluster: str
    correlation: str
    time: str | None = None


class Serial(NamedTuple):
    """Autocorrelated residuals within each combination of the `groups`. With no `time`, the rows are in order."""

    groups: tuple[str, ...] = ()
    structure: str = "AR1"
    time: str | None = None
    asks_for_ml: bool = False

    @property
    def keys(self) -> list[str]:
        return [*self.groups, *([self.time] if self.time else [])]

    @property
    def is_continuous(self) -> bool:
        return self.structure == "CAR1"

    def groups_text(self, shown: Callable[[str], str] = bare) -> str:
        return ".".join(map(shown, self.groups))

    def text(self, shown: Callable[[str], str] = bare) -> str:
        within = f" within {self.groups_text(shown)}" if self.groups else ""
        return f"{self.structure} in {shown(self.time) if self.time else 'the order of the rows'}{within}"


class Penalty(NamedTuple):
    """The elastic net: `alpha` is the lasso's share, and `strength` is λ.

    A λ that is not given is chosen by cross-validation, over the values of `fold_vector`, or else over `folds` that the
    `seed` draws. The path has `steps` values, and its least is `ratio` times its greatest.
    """

    alpha: float = 1.0
    strength: float | None = None
    free: Terms = ()
    grouped: bool = False
    one_se: bool = False
    folds: int = 10
    fold_vector: str | None = None
    seed: int = 0
    steps: int | None = None
    ratio: float | None = None

    @property
    def name(self) -> str:
        name = {0.0: "ridge", 1.0: "lasso"}.get(self.alpha, f"elastic net (alpha {self.alpha:g})")
        return f"grouped {name}" if self.grouped and self.alpha else name


class Held(NamedTuple):
    """A vector or expression whose effects are given and not estimated: one for each of a factor's `labels`, or the
    slope of a variate, which has no labels. If the levels were cut at intervals, `bands` has the limits of each."""

    name: str
    effects: tuple[float, ...]
    labels: tuple[str, ...] = ()
    bands: tuple[str, ...] = ()

    @property
    def term(self) -> Term:
        return (Atom(self.name),)


class Model(NamedTuple):
    """`scale` is the fixed scale, or None to estimate it, from Pearson's statistic if `pearson`. `points` are those
    of a quadrature, and `bounds` the lowest and highest values of the `parameters` that have any.

    A vector is named by its key, which may be that of an expression. The `nominal` terms of an ordinal response move
    each cut-point by itself. With `masses`, the `random` terms are on that many mass points, and need have no factor.
    """

    response: str | None = None
    weight: str | None = None
    offset: str | None = None
    error: Error = Error()
    link: LinkChoice = LinkChoice()
    link_unused: bool = False
    scale: float | None = None
    pearson: bool = False
    terms: Terms = NULL_MODEL
    eliminated: Terms = ()
    cycling: Cycling = Cycling()
    method: str = "FISHER"
    covariance: Covariance = Covariance()
    dispersion: Terms | None = None
    reml: bool = True
    random: tuple[RandomTerm, ...] = ()
    dispersion_random: tuple[RandomTerm, ...] = ()
    laplace: bool = True
    points: int = 1
    masses: int = 0
    gee: Gee | None = None
    parameters: tuple[tuple[str, float], ...] = ()
    bounds: tuple[tuple[str, float, float], ...] = ()
    predictor: str = ""
    where: str | None = None
    nominal: Terms = ()
    zeros: Terms | None = None
    hurdle: bool = False
    conditional: bool = False
    penalty: Penalty | None = None
    weighting: str = PRIOR
    zeros_random: tuple[RandomTerm, ...] = ()
    held: tuple[Held, ...] = ()
    censoring: Limits | None = None
    truncation: Limits | None = None
    survey: Survey | None = None
    serial: Serial | None = None
    imputation: Imputation | None = None

    @property
    def counts_cases(self) -> bool:
        return self.weight is not None and self.weighting == CASES and not self.survey

    @property
    def is_sampled(self) -> bool:
        return self.survey is not None or (self.weight is not None and self.weighting == SAMPLING)

    @property
    def why_no_likelihood(self) -> str:
        """Says why, if what is maximised only gives estimating equations. Errors and tests are then by the sandwich."""
        if self.is_sampled:
            return "sampling weights leave no likelihood"
        return "Fine and Gray's model has no likelihood" if self.error.competing else ""

    @property
    def serial_asks_for_ml(self) -> bool:
        """Whether the method is that of $SERIAL (ML), which $RANDOM and $DISPERSION keep unless they name another."""
        return self.serial is not None and self.serial.asks_for_ml and not self.reml

    @property
    def has_prior_weights(self) -> bool:
        return self.weight is not None and self.weighting == PRIOR and not self.survey

    @property
    def _likelihood_words(self) -> tuple[str, ...]:
        return words_in(self.error.text) if self.error.name == LIKELIHOOD else ()

    @property
    def likelihood_parameters(self) -> tuple[tuple[str, float], ...]:
        """Those of the `parameters` that the user's own likelihood reads."""
        words = self._likelihood_words
        return tuple(parameter for parameter in self.parameters if parameter[0] in words)

    @property
    def likelihood_inputs(self) -> list[str]:
        """The vectors and scalars that it reads."""
        return [word for word in self._likelihood_words if word not in (*OF_THE_FIT, *dict(self.parameters))]

    @property
    def macros(self) -> tuple[str, ...]:
        """The user's macros that a cycle runs, in order."""
        return self.link.macros + self.error.macros

    @property
    def penalised_terms(self) -> Terms:
        """The terms of $FIT's formula that $PENALTY shrinks."""
        free = {frozenset(term) for term in (CONSTANT, *self.eliminated, *(self.penalty.free if self.penalty else ()))}
        return tuple(term for term in self.terms if self.penalty and frozenset(term) not in free)

    @property
    def other_formulae(self) -> dict[str, Terms]:
        """The formulae other than $FIT's, by the role of their predictor."""
        return {IN_ZEROS: self.zeros or (), IN_CUTS: self.nominal, IN_DISPERSION: self.dispersion or ()}

    def with_formula(self, role: str, terms: Terms) -> "Model":
        if role == IN_ZEROS:
            return self._replace(zeros=terms)
        return self._replace(nominal=terms) if role == IN_CUTS else self._replace(dispersion=terms)

    @property
    def random_by_role(self) -> dict[str, tuple[RandomTerm, ...]]:
        return {IN_MEAN: self.random, IN_ZEROS: self.zeros_random, IN_DISPERSION: self.dispersion_random}

    @property
    def all_random(self) -> tuple[RandomTerm, ...]:
        return (*self.random, *self.zeros_random, *self.dispersion_random)

    def with_random(self, role: str, terms: tuple[RandomTerm, ...]) -> "Model":
        mean, zeros, dispersion = (self.random_by_role | {role: terms}).values()
        return self._replace(random=mean, zeros_random=zeros, dispersion_random=dispersion)

    def without_random(self) -> "Model":
        return self._replace(random=(), zeros_random=(), dispersion_random=(), masses=0)

    @property
    def all_terms(self) -> Terms:
        """The terms of all its formulae, and those that are held."""
        fixed = (*(() if self.predictor else self.terms), *(held.term for held in self.held))
        own = [term for effect in self.all_random for term in (effect.term, *effect.dispersion)]
        return (*fixed, *self.eliminated, *(self.dispersion or ()), *self.nominal, *(self.zeros or ()), *own)

    @property
    def held_names(self) -> list[str]:
        return [held.name for held in self.held]

    @property
    def only_held(self) -> list[str]:
        """The held vectors that are in no other term."""
        others = {atom.name for term in self._replace(held=()).all_terms for atom in term}
        return [name for name in self.held_names if name not in others]

    @property
    def intervals(self) -> Limits | None:
        """The limits of $CENSOR, if they take the place of the response."""
        return self.censoring if self.censoring and not self.censoring.are_thresholds else None

    @property
    def limit_keys(self) -> list[str]:
        return [key for limits in (self.censoring, self.truncation) if limits for key in limits.keys]

    @property
    def may_be_missing(self) -> set[str]:
        """The limits, and a response that they replace, unless the model has some other use for them."""
        if not (self.censoring or self.truncation):
            return set()
        others = {self.weight, self.offset, self.error.status, self.error.entry}
        others |= {atom.name for term in self.all_terms for atom in term}
        keys = {*self.limit_keys, self.response or ""} if self.intervals else {*self.limit_keys} - {self.response}
        return {key for key in keys if key not in others}

    def as_fitted(self) -> "Model":
        """A held term may stand in the formula, but it is not among the terms that are estimated. A response that is
        known by its limits needs no name, and takes that of the first. A survey's design overrides the meaning of the
        weights and the choice of covariance."""
        held, response = {own.term for own in self.held}, self.response or (self.intervals and self.intervals.keys[0])
        model = self._replace(weighting=SAMPLING, covariance=Covariance()) if self.survey else self
        return model._replace(terms=tuple(term for term in self.terms if term not in held), response=response or None)

    @property
    def features(self) -> frozenset[str]:
        """What it asks for beyond a plain GLM. These choose the kind of model."""
        functions = {function_name(atom.name) for term in self.all_terms for atom in term}
        asked = {
            OWN: self.macros,
            ESTIMATED_K: self.error.estimates_k,
            ELIMINATE: self.eliminated,
            DISPERSION: self.dispersion is not None or self.dispersion_random,
            RANDOM: (self.random and not self.masses) or self.zeros_random,
            MASSES: self.masses,
            HIERARCHY: self.dispersion_random or not all(map(self.is_plain, self.random)),
            CORRELATED: any(random.correlated for random in self.all_random),
            IN_PARAMETERS: any(random.parameter for random in self.random),
            QUADRATURE: (self.random or self.zeros_random) and self.points > 1,
            BOUNDS: self.predictor and self.bounds,
            PRODUCTS: PRODUCTS in functions,
            SMOOTH: not functions.isdisjoint(SMOOTHS),
            GEE: self.gee,
            SERIAL: self.serial,
            ERROR + self.error.name.upper(): self.error.has_own_likelihood,
            ESTIMATED_POWER: self.error.estimates_power,
            ZEROS: self.zeros is not None or self.zeros_random,
            CONDITIONAL: self.conditional and self.eliminated,
            PENALTY: self.penalty,
            COMPETING: self.error.competing,
            CENSOR: self.censoring,
            TRUNCATE: self.truncation,
            NLFIT: self.predictor,
            METHOD + self.method: self.method not in LIKELIHOOD_METHODS,
        }
        return frozenset(feature for feature, is_asked in asked.items() if is_asked)

    def is_plain(self, random: RandomTerm) -> bool:
        """Says whether a random term is Normal, with one variance."""
        normal = ("NORMAL", "CONJUGATE") if self.error.name == "Normal" else ("NORMAL",)
        return random.distribution in normal and random.dispersion == NULL_MODEL

    def by_likelihood(self) -> "Model":
        return self._replace(reml=False, laplace=True)

    def holding_shape(self, shape: float | None) -> "Model":
        """Returns the model with k, or the Tweedie power, fixed at this value."""
        return self._replace(error=self.error._replace(parameter=shape)) if shape else self

    @property
    def null_terms(self) -> Terms:
        """The constant, if it is in the formula."""
        return tuple(term for term in self.terms if term == CONSTANT)

    @property
    def formula_text(self) -> str:
        return self.predictor.upper() or terms_text(self.terms)


def words_of(text: str) -> list[str]:
    return [node.word for node in walk(parse("expression", text)) if isinstance(node, Name)] if text else []
