"""Every figure that the directives give after a fit, under a name that does not depend on how the data are arranged."""

import re
from collections import Counter
from copy import copy
from enum import Enum, auto
from typing import NamedTuple
from unittest import mock

import numpy as np

import glimpy
from glimpy.models.data import weights
from glimpy.results import Figure, FitSummary, Notice, Table, Text


class Nature(Enum):
    """What a figure is, which decides how it may change."""

    PURE = auto()  # a test, a probability, a leverage or a number of d.f.
    AMOUNT = auto()  # of data: units, weight or exposure
    MEAN = auto()  # in the unit of the response
    DOSE = auto()  # a value of X
    DOSE_DIFFERENCE = auto()
    LINEAR = auto()  # on the scale of the predictor, but free of its coding
    ESTIMATE = auto()  # it depends on the coding
    DEVIANCE = auto()  # in the unit of the scale parameter
    RESIDUAL = auto()  # in the unit of its square root
    LIKELIHOOD = auto()  # -2 log likelihood, with any penalty
    DRAWN = auto()  # it depends on the order of the rows, as whatever is drawn at random does


class Key(NamedTuple):
    follower: str
    table: str
    column: str
    row: tuple
    nature: Nature


class Follower(NamedTuple):
    """`nature` is that of any column which `_NATURES` does not name. It `refits` if it is slow."""

    script: str
    nature: Nature
    refits: bool = False


FOLLOWERS = {
    "estimates": Follower("$display p", Nature.ESTIMATE),
    "deviance": Follower("$display d", Nature.LIKELIHOOD),
    "each unit": Follower("$display r", Nature.RESIDUAL),
    "random effects": Follower("$display h", Nature.LINEAR),
    "wald limits": Follower("$interval wald", Nature.ESTIMATE),
    "a function": Follower("$estimate %pe(2) - 2*%pe(1)", Nature.ESTIMATE),
    "a test": Follower("$test %pe(1), %pe(2)", Nature.ESTIMATE),
    "predictions": Follower("$predict {new}", Nature.MEAN),
    "new observations": Follower("$predict (interval=new) {new} {sizes}", Nature.MEAN),
    "survival": Follower("$predict (times={y}) {new}", Nature.PURE),
    "means": Follower("$means (pairs adjust=tukey) a", Nature.MEAN),
    "weighted means": Follower("$means (weighted) a", Nature.MEAN),
    "standardised survival": Follower("$means (times={y}) a", Nature.PURE),
    "means at values": Follower("$means (within=x) a x={xs}", Nature.MEAN),
    "ratios on a grid": Follower("$means (grid ratios adjust=holm plot) a", Nature.MEAN),
    "slopes": Follower("$means (slope pairs) x a", Nature.MEAN),
    "slope of survival": Follower("$means (slope times={y}) x", Nature.PURE),
    "totals": Follower("$means (total) a", Nature.MEAN),
    "survivors": Follower("$means (total times={y})", Nature.PURE),
    "effects": Follower("$effects (points=99 base='{base}')", Nature.LINEAR),
    "doses": Follower("$ld x {response}", Nature.DOSE),
    "curves": Follower("$graph (fit) y x a", Nature.MEAN),
    "checks": Follower("$sseed 5 $check", Nature.PURE),
    "rootogram": Follower("$check (rootogram)", Nature.AMOUNT),
    "path": Follower("$path", Nature.DEVIANCE),
    "limits": Follower("$interval", Nature.ESTIMATE, refits=True),
    "terms in turn": Follower("$anodev", Nature.DEVIANCE, refits=True),
    "terms dropped": Follower("$anodev drop", Nature.DEVIANCE, refits=True),
    "every term": Follower("$anodev all", Nature.DEVIANCE, refits=True),
    "terms added": Follower("$anodev add fold", Nature.DEVIANCE, refits=True),
    "validation": Follower("$validate (by={folds} plot=no)", Nature.PURE, refits=True),
    "bootstrap": Follower("$sseed 5 $bootstrap 3", Nature.DRAWN, refits=True),
    "parametric bootstrap": Follower("$sseed 5 $bootstrap (parametric) 3", Nature.DRAWN, refits=True),
    "comparison": Follower("$store m $fit -a $store l $compare l m", Nature.DEVIANCE, refits=True),
    "search": Follower("$step (bic) a + fold", Nature.DEVIANCE, refits=True),
    "robust": Follower("$covariance robust $display p $predict {new}", Nature.MEAN),
    "clustered": Follower("$covariance cluster b $display p $predict {new}", Nature.MEAN),
    "actual over expected": Follower("$actual (plot=no) a fold", Nature.PURE),
}
BY_PLACE = ("a function", "a test")
"""Those that name an estimate by its number."""
TOTALS = ("totals", "survivors")
"""They are over the units that $WHERE selects, as those are now, whether or not they are in the fit."""
SANDWICHES = ("robust", "clustered")
QUICK = tuple(name for name, follower in FOLLOWERS.items() if not follower.refits)

OF_UNITS = {
    "%lv": Nature.PURE,
    "%cd": Nature.PURE,
    "%vl": Nature.LINEAR,
    "%rs": Nature.RESIDUAL,
    "$residual e_ = deviance": Nature.RESIDUAL,
    "$residual e_ = response": Nature.MEAN,
    "$residual e_ = modified": Nature.RESIDUAL,
    "$residual e_ = martingale": Nature.PURE,
    "$residual (standardised) e_ = pearson": Nature.PURE,
    "$sseed 5 $residual e_ = quantile": Nature.PURE,
}
_SCALARS = {"%df": Nature.PURE, "%edf": Nature.PURE, "%theta": Nature.PURE, "%x2": Nature.DEVIANCE}
_NATURES = {
    Nature.PURE: "df df_change df_adjusted test_df residual_df null_df df_denominator edf most_df p statistic "
    "chi_square likelihood_ratio p_likelihood_ratio wald p_wald f p_f theta power level estimable aliased status "
    "nonzero explained converged auc gini concordance response folds failed separated unscored "
    "posterior_1 posterior_2",
    Nature.ESTIMATE: "location",
    Nature.AMOUNT: "units exposure EXPOSURE VISIT",
    Nature.MEAN: "observed fitted time",
    Nature.DOSE: "X",
    Nature.DEVIANCE: "deviance change null_deviance residual_deviance scale mse",
    Nature.LIKELIHOOD: "aic bic criterion",
}
_BY_COLUMN = {column: nature for nature, columns in _NATURES.items() for column in columns.split()}
_OF_CODING = ("estimates", "dispersion", "intervals", "variance_intervals", "test", "masses", "mixing")
_OF_THE_SOLVER = ("cycles", "digits")
_OF_THE_STATEMENT = ("where", "weight-one", "weight-unused", "missing-units")
_PAIR = re.compile(r"(.*) - (.*)")
_RATIO = re.compile(r"(.*) / (.*)")


def _reciprocal(cells):
    with np.errstate(all="ignore"):
        estimate, lower, upper = (1 / np.float64(cells[key]) for key in ("estimate", "upper", "lower"))
        return {"estimate": estimate, "se": cells["se"] * estimate**2, "lower": lower, "upper": upper}


def placeholders(subject, fit):
    """What the followers ask about, in the subject's own labels and units."""
    inputs = {key.lower() for group in fit.predictor.inputs() for key in group}
    new = dict.fromkeys(sorted(inputs), "1")
    new |= {name: subject.level(name, 2) for name in inputs.intersection(subject.factors)}
    new |= {"a": ",".join(subject.level("a", n) for n in (3, 1, 2)), "x": ",".join(map(subject.x, (1.1, 2.2, 3.9)))}
    new = {name: values for name, values in new.items() if name in inputs}
    if fit.model.offset:
        new["exposure"] = repr(float(subject.columns["exposure"][subject.columns["id"].argmin()]))
    eliminated = [atom.name.lower() for term in fit.model.eliminated for atom in term]
    factors = [name for name in subject.factors if name in inputs.difference(eliminated)]
    is_share = fit.model.error.name in ("binomial", "beta", "beta-binomial")
    return {
        "new": " ".join(f"{name}={values}" for name, values in new.items()),
        "sizes": "n=20 " * bool(fit.model.error.trials) + "visit=2" * ("VISIT" in fit.dispersion_names),
        "base": " ".join(f"{name}={subject.level(name, 1).strip(chr(39))}" for name in factors),
        "xs": ",".join(map(subject.x, (1.1, 2.2))),
        "y": repr(7.5 * subject.y_unit),
        "response": repr(0.4 if is_share else 8 * subject.y_unit),
        "folds": "b"
        if fit.model.gee or fit.model.serial or fit.model.conditional or fit.model.covariance.cluster
        else "fold",
    }


class Reading(dict):
    """An array for each `Key`. A unit whose row is written out has a value for each copy. `refusals` has the message
    of each follower that was refused, and `fit` is None if that was."""

    def __init__(self, subject, followers):
        self.subject, self.fit, self.refusals, self._asked = subject, None, {}, set()
        self._numbers = {word: str(n) for words in subject.labels.values() for n, word in enumerate(words, 1)}
        with mock.patch.object(weights, "MOST_WRITTEN_OUT", 0 if subject.is_tallied else weights.MOST_WRITTEN_OUT):
            try:
                self._session, results = subject.fitted()
            except glimpy.Fault as fault:
                self.refusals["fit"] = fault.message
                return
            self.fit = self._session.workspace.last_fit()
            self._factors = {key for key, vector in self.fit.frame.data.items() if vector.factor} | {"Y"}
            self._is_on_a_boundary = bool(self.fit.model.random) and any(
                notice.code == "boundary" for notice in results if isinstance(notice, Notice)
            )
            self._take("fit", Nature.DEVIANCE, [result for result in results if result.kind != "import"])
            self._take_names(self._session, ("%fv", *_SCALARS))
            self._ask(followers)

    def of(self, followers):
        """The same, as if it had been asked for just these."""
        self._ask(followers)
        others = self._asked.difference(followers)
        others |= {*OF_UNITS} if "each unit" in others else set()
        part = copy(self)
        for key in self:
            if key.follower in others:
                del part[key]
        part.refusals = {name: message for name, message in self.refusals.items() if name not in others}
        return part

    def new_session(self):
        """One that holds the fit, and can be changed freely."""
        session = glimpy.Session()
        session.workspace.replace_all(self._session.workspace.names, self._session.workspace.state)
        return session

    def _ask(self, followers):
        filling = placeholders(self.subject, self.fit)
        for name in (name for name in followers if name not in self._asked):
            self._asked.add(name)
            session, (script, nature, _) = self.new_session(), FOLLOWERS[name]
            try:
                self._take(name, nature, session.run(script.format(**filling)))
            except glimpy.Fault as fault:
                self.refusals[name] = fault.message
            if name == "each unit":
                self._take_names(session, OF_UNITS)

    def _add(self, key, values):
        values = np.array(values, float, ndmin=1)
        self[key] = np.append(self[key], values) if key in self else values

    def _take_names(self, session, names):
        ids = self.subject.columns["id"].astype(int).tolist()
        for name in names:
            nature = (OF_UNITS | _SCALARS).get(name, Nature.MEAN)
            try:
                values = session[name] if name[0] == "%" else (session.run(name), session["e_"])[1]
            except glimpy.Fault as fault:
                self.refusals[name] = fault.message
                continue
            if "quantile" in name and self._has_steps():
                nature = Nature.DRAWN
            if name in _SCALARS:
                self._add(Key(name, "", "", (), nature), values)
            else:
                for unit, value in zip(ids, values):
                    self._add(Key(name, "unit", "", (unit,), nature), value)

    def _has_steps(self):
        """Whether some responses have a chance above 0, or are censored."""
        model = self.fit.model
        return bool(model.censoring) or model.error.name not in ("Normal", "gamma", "inverse Gaussian", "beta")

    def _take(self, follower, nature, results):
        seen = Counter()
        for result in results:
            seen[result.kind] += 1
            table = result.kind + "'" * (seen[result.kind] - 1)
            if isinstance(result, Table):
                self._take_table(follower, table, result, nature)
            elif isinstance(result, Figure):
                self._take_figure(follower, result, nature)
            elif isinstance(result, Notice) and result.code not in _OF_THE_STATEMENT:
                own = nature if nature in (Nature.DRAWN, Nature.ESTIMATE) else Nature.PURE
                self[Key(follower, "notice", result.code, (), own)] = np.ones(1)
            fields = vars(result) if isinstance(result, FitSummary) else getattr(result, "fields", {})
            if isinstance(result, Table | FitSummary | Text):
                for column, value in fields.items():
                    if isinstance(value, int | float) and column not in _OF_THE_SOLVER:
                        own = nature if nature is Nature.DRAWN else _BY_COLUMN.get(column, Nature.PURE)
                        self._add(Key(follower, table, column, (), own), value)

    def _plain(self, cell):
        """A label as it is where the levels are numbered."""
        if isinstance(cell, float):
            return f"{cell:g}"
        return re.sub(r"\w+", lambda word: self._numbers.get(word[0], word[0]), str(cell))

    def _level(self, term, place, cell):
        names = re.sub(r"%\w+\((\w+)[^)]*\)", r"\1", term).split(".")
        if (
            isinstance(cell, float)
            and not term.startswith("%MULT")
            and names[min(place, len(names) - 1)].startswith("X")
        ):
            return f"{(cell - self.subject.x_origin) / self.subject.x_unit:.4f}"
        return self._plain(cell)

    def _take_table(self, follower, table, result, nature):
        names = [
            c.key for c in result.columns if c.style == "text" and c.key not in ("X", "untested", "formula", "remark")
        ]
        names = [key for key in names if key not in self._factors]
        names += sorted(self._factors.intersection(result.to_dict()))
        pairs = None
        seen = Counter()
        for cells in result.rows:
            if "unit" in cells:
                row, table = (int(self.subject.columns["id"][cells.pop("unit") - 1]),), "unit"
            else:
                words = {name: self._plain(cells[name]) for name in names}
                if result.kind == "actual_expected":
                    # The totals are in the units of the weight, the response and the time. Their ratio has none.
                    del cells["exposure"], cells["actual"], cells["expected"]
                if result.kind == "effects":
                    levels = [name for name in names if name.startswith("level")]
                    words |= {name: self._level(cells["term"], n, cells[name]) for n, name in enumerate(levels)}
                if (pairs := _PAIR.fullmatch(words.get("difference", ""))) and pairs[1] < pairs[2]:
                    words["difference"] = f"{pairs[2]} - {pairs[1]}"
                    cells |= {"estimate": -cells["estimate"], "lower": -cells["upper"], "upper": -cells["lower"]}
                if (pairs := _RATIO.fullmatch(words.get("difference", ""))) and pairs[1] < pairs[2]:
                    words["difference"] = f"{pairs[2]} / {pairs[1]}"
                    cells |= _reciprocal(cells)
                if result.kind == "derived" and "term" in cells:
                    # A slope is taken for each of the subject's original units of X.
                    cells |= {key: cells[key] * self.subject.x_unit for key in ("estimate", "se", "lower", "upper")}
                row = tuple(words.values())
                if row == ("h",) and self._is_on_a_boundary:
                    continue  # It holds the logarithm of a variance that is 0 but for rounding.
                seen[row] += 1
                row += (seen[row],) * (seen[row] > 1)
            for column, value in cells.items():
                if column not in names and isinstance(value, int | float):
                    self._add(Key(follower, table, column, row, self._nature(result, column, nature)), value)

    @staticmethod
    def _nature(table, column, nature):
        if nature is Nature.DRAWN:
            return nature
        if table.kind in _OF_CODING or (nature is Nature.ESTIMATE and table.kind == "derived"):
            return Nature.ESTIMATE
        if table.fields.get("comparison") == "ratio":
            return Nature.PURE
        if table.kind == "potency":
            return Nature.ESTIMATE
        if column in _BY_COLUMN:
            return _BY_COLUMN[column]
        return Nature.DOSE_DIFFERENCE if nature is Nature.DOSE and column == "se" else nature

    def _take_figure(self, follower, figure, nature):
        """The heights that are drawn, in any order."""
        for panel in figure.panels:
            title = re.sub(r",.*| \(.*", "", self._plain(panel.title))
            is_drawn = (follower == "checks" and "quantile" in panel.y_label) or panel.x_label == "unit"
            own = Nature.DRAWN if is_drawn else Nature.ESTIMATE if title.startswith("Is ") else nature
            for series in panel.series:
                if series.style != "guide":
                    for column, values in (("y", series.y), ("upper", series.upper)):
                        if values is not None:
                            key = Key(follower, "figure", column, (title, series.style), own)
                            self._add(key, values[~np.isnan(values)])
