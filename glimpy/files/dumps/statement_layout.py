"""The keys under which a dump holds a model statement. layout.py has the rules for changing them."""

from glimpy.models.statement import model as statement
from glimpy.models.statement.imputation import FollowUp, Imputation
from glimpy.models.statement.limits import End, Limits
from glimpy.schema import (
    AMOUNT,
    COUNT,
    NAME,
    NAMES,
    NUMBER,
    TEXT,
    TRUTH,
    WHOLE,
    fields,
    optional,
    pair,
    record,
    several,
)

TERM = several(record(statement.Atom, *fields(name=TEXT, degree=WHOLE)))
_TERMS = several(TERM)
_RANDOM = several(
    record(
        statement.RandomTerm, *fields(term=TERM, distribution=TEXT, dispersion=_TERMS, correlated=TRUTH, parameter=TEXT)
    )
)
_ERROR = record(
    statement.Error,
    *fields(name=TEXT, trials=NAME, parameter=AMOUNT, text=TEXT, macros=NAMES),
    *fields(status=NAME, entry=NAME, ties=TEXT, competing=NAME),
)
_LINK = record(statement.LinkChoice, *fields(name=TEXT, power=AMOUNT, macros=NAMES))
_CYCLING = record(
    statement.Cycling, *fields(limit=COUNT, print_every=WHOLE, tolerance=AMOUNT, recycle=TRUTH, initial=NAME)
)
_PENALTY = record(
    statement.Penalty,
    *fields(alpha=NUMBER, strength=AMOUNT, free=_TERMS, grouped=TRUTH, one_se=TRUTH),
    *fields(folds=WHOLE, fold_vector=NAME, seed=WHOLE, steps=COUNT, ratio=AMOUNT),
)
HELD = several(record(statement.Held, *fields(name=TEXT, effects=several(NUMBER), labels=NAMES, bands=NAMES)))
_END = record(End, *fields(key=NAME, number=NUMBER))
_LIMITS = optional(record(Limits, *fields(lower=_END, upper=_END, are_thresholds=TRUTH)))
_SERIAL = record(statement.Serial, *fields(groups=NAMES, structure=TEXT, time=NAME, asks_for_ml=TRUTH))
_FOLLOW_UP = record(FollowUp, *fields(time=TEXT, status=NAME, entry=NAME, competing=NAME))
IMPUTATION = record(
    Imputation,
    *fields(data_sets=WHOLE, names=NAMES, seed=several(WHOLE), sweeps=WHOLE, method=TEXT),
    *fields(where=NAME, weight=NAME, follow_up=optional(_FOLLOW_UP)),
)
MODEL = record(
    statement.Model,
    *fields(response=NAME, weight=NAME, offset=NAME, error=_ERROR, link=_LINK, link_unused=TRUTH, where=NAME),
    *fields(scale=AMOUNT, pearson=TRUTH, terms=_TERMS, eliminated=_TERMS, cycling=_CYCLING, method=TEXT),
    *fields(covariance=record(statement.Covariance, *fields(kind=TEXT, cluster=NAME, second_cluster=NAME))),
    *fields(dispersion=optional(_TERMS), reml=TRUTH, random=_RANDOM, dispersion_random=_RANDOM, laplace=TRUTH),
    *fields(nominal=_TERMS, zeros=optional(_TERMS), hurdle=TRUTH, conditional=TRUTH),
    *fields(penalty=optional(_PENALTY), weighting=TEXT, zeros_random=_RANDOM, held=HELD, masses=WHOLE),
    *fields(censoring=_LIMITS, truncation=_LIMITS, imputation=optional(IMPUTATION)),
    *fields(survey=optional(record(statement.Survey, *fields(psu=NAME, strata=NAME, population=NAME, lonely=NAME)))),
    *fields(serial=optional(_SERIAL)),
    *fields(gee=optional(record(statement.Gee, *fields(cluster=TEXT, correlation=TEXT, time=NAME)))),
    *fields(
        parameters=several(pair(TEXT, NUMBER)), bounds=several(pair(TEXT, NUMBER, NUMBER)), predictor=TEXT, points=WHOLE
    ),
)
