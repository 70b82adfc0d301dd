"""How the data are laid out, and how a model is written, change no fitted value and no test."""

import re
from dataclasses import replace

import numpy as np

from laws.readings import BY_PLACE, SANDWICHES, TOTALS, Nature, Reading
from laws.registry import Change, Exempt, all_but, change, depends_on_coding, is_relative, needs_a_formula


@change
def order_of_rows(subject, fit, generator):
    return Change(subject, subject.rows(generator.permutation(len(subject))), all_but(Nature.DRAWN))


@change
def names_and_order_of_labels(subject, fit, generator):
    """The reference levels stay, so the estimates do too."""
    labels = {}
    for name in subject.factors:
        places = np.roll(np.arange(int(subject.columns[name].max())), generator.integers(2))
        labels[name] = [f"{name}{'zyxwvutsrq'[place]}q" for place in places]
    after = replace(subject, labels=labels)
    after = after.stating("$factor " + " ".join(f"{name}({after.level(name, 1)})" for name in labels))

    def is_by_place(key):
        # The scores of %MULT are signed so as to rise from the first level, and its estimate takes that sign.
        is_signed = key.table.startswith("scores") or (key.nature is Nature.ESTIMATE and "%MULT" in str(key.row))
        # It is the last of some dependent columns that is aliased.
        is_chosen = fit.aliased.any() and (key.nature is Nature.ESTIMATE or key.follower == "effects")
        return is_signed or is_chosen or key.follower in BY_PLACE

    return Change(subject, after, all_but(Nature.DRAWN, where=is_by_place))


def _recoded(subject, fit, statement):
    if fit.model.penalty:
        raise Exempt("a penalty shrinks each level towards the reference level")
    if fit.smooth_terms and any(len(term) > 1 for term in fit.model.terms):
        raise Exempt("each level's curve is smoothed towards that of the reference level")
    becomes = all_but(Nature.ESTIMATE, Nature.DRAWN, where=lambda key: depends_on_coding(fit, key))
    return Change(subject, subject.stating(statement), becomes)


@change
def reference_level(subject, fit, generator):
    return _recoded(subject, fit, f"$factor a({generator.integers(2, 4)}) b(3)")


@change
def contrasts(subject, fit, generator):
    return _recoded(subject, fit, f"$contrast a {generator.choice(['sum', 'helmert', 'polynomial'])}")


@change
def order_of_terms(subject, fit, generator):
    needs_a_formula(fit)
    after = subject.with_terms(r"\$fit a \+ ([^.]*?)( \+ a\..*)?$", r"$fit \1 + a\2")
    return Change(subject, after, all_but(Nature.DRAWN, where=lambda key: key.follower in (*BY_PLACE, "terms in turn")))


@change
def an_aliased_term(subject, fit, generator):
    if fit.model.penalty or fit.smooth_terms:
        raise Exempt("a penalty shares an effect among the copies of a column")
    if not subject.fitting.endswith(" x"):
        raise Exempt("X is not a term")

    def is_of_terms(key):
        # Either copy can be dropped at no cost, and $LD follows two terms in X only within the range of the data.
        is_new = key.column == "aliased" or any("{" in str(label) for label in key.row)
        return is_new or key.follower in (*BY_PLACE, "terms in turn", "terms dropped", "every term", "doses")

    return Change(subject, subject.with_terms("$", " + {2*x}"), all_but(where=is_of_terms))


@change
def a_level_with_no_units(subject, fit, generator):
    def is_of_the_level(key):
        is_named = key.table != "unit" and any(re.search(r"\b4\b", str(label)) for label in key.row)
        return is_named or key.column in ("aliased", "not-estimable") or key.follower in BY_PLACE

    return Change(subject, subject.stating("$factor a 4"), all_but(where=is_of_the_level))


@change
def eliminating_a_factor(subject, fit, generator):
    needs_a_formula(fit)
    if fit.model.eliminated or fit.model.random or fit.model.gee or "B" in fit.predictor.inputs()[0]:
        raise Exempt("B is in the model already")
    if fit.model.penalty:
        raise Exempt("a penalty holds back a term of the formula, and no eliminated one")
    if fit.model.error.name == "Cox":
        raise Exempt("strata have a baseline each, which a factor has not")
    if fit.model.covariance.second_cluster:
        raise Exempt("a two-way covariance is made positive among the estimates that are shown")
    before, after = subject.with_terms(r"\$fit ", "$fit b + "), subject.stating("$eliminate b")
    if Reading(after, ()).fit is None:
        raise Exempt("it takes no eliminated terms")

    def is_of_b(key):
        is_robust = key.follower in SANDWICHES or fit.model.covariance.is_robust
        if is_robust and (fit.model.method == "FIRTH" or fit.smooth_terms):
            return True  # Penalised scores do not sum to 0 in a level, so two forms of their sandwich differ a little.
        if key.table == "smooths" and key.column in ("statistic", "p"):
            return True  # Wood's test takes the directions in which the curve varies most, there within levels.
        is_null = key.column.startswith("null_") or key.follower in (*BY_PLACE, "terms in turn")
        is_named = key.table != "unit" and any(re.match(r"B\b|1$|base", str(label)) for label in key.row[:1])
        return is_null or key.table in ("figure", "notice") or (is_named and not key.table.startswith("derived"))

    return Change(before, after, all_but(where=is_of_b))


@change
def a_history_cut_in_two(subject, fit, generator):
    """A unit that is censored half way, and enters again there, gives the same likelihood."""
    error, columns = fit.model.error, subject.columns
    if not fit.takes_times or fit.model.covariance.is_robust:
        raise Exempt("it has no times, or its sandwich takes each row as independent")
    if fit.model.penalty or fit.smooth_terms:
        raise Exempt("a penalty is for the number of rows")
    status, start = error.status.lower(), columns.get("start", 0 * columns["y"])
    middle = (start + columns["y"]) / 2
    halves = {"start": (start, middle), "y": (middle, columns["y"]), status: (0 * middle, columns[status])}
    after = subject.rows(np.tile(np.arange(len(subject)), 2))
    after = after.having(**{name: np.concatenate(pair) for name, pair in halves.items()})
    if not error.entry:
        statement = re.sub(r"\$error (\((.*?)\))?", r"$error (entry=start \2)", subject.statement)
        after = replace(after, statement=statement)

    def is_of_the_model(key):
        if key.table in ("fit", "anodev", "comparison"):
            return key.column in ("deviance", "statistic", "p", "aic")
        is_figure = key.table in ("estimates", "dispersion", "intervals", "derived", "proportional_hazards")
        is_counted = (
            key.follower in ("robust", *TOTALS) or key.nature is Nature.DRAWN or key.column in ("bic", "null_df")
        )
        return is_figure and not is_counted

    return Change(subject, after, all_but(where=lambda key: not is_of_the_model(key)))


@change
def order_of_categories(subject, fit, generator):
    """Successes become failures, and the last category the first."""
    error, y = fit.model.error.name, subject.columns["y"]
    has_several = error in ("ordinal", "multinomial")
    if not (has_several or error in ("binomial", "beta", "beta-binomial")):
        raise Exempt("its response has no categories")
    if fit.model.link.name not in ("logit", "probit") or fit.model.offset or "%rising" in subject.fitting:
        raise Exempt("its link, its offset or its curve is not symmetric")
    top = y.max() + 1 if has_several else subject.columns["n"] if fit.model.error.trials else 1

    def is_kept(key):
        if key.table in ("fit", "anodev", "comparison", "step", "validation", "parallel") or key.follower == "%lv":
            return True
        if any(" / " in str(label) for label in key.row):
            return False  # The ratio of two chances of failure is no function of that of success.
        is_error = key.column in ("se", "p") and key.follower != "doses" and key.nature is not Nature.DRAWN
        return is_error and not (has_several or is_relative(fit, key))

    return Change(subject, subject.having(y=top - y), all_but(where=lambda key: not is_kept(key)))
