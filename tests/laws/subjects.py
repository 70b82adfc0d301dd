"""The models on which the laws are tried, and seeded data for them."""

import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np

import glimpy
from glimpy.models.fit import choosing

FURTHER_MODELS = {
    "normal": "$fit a + x",
    "gamma": "$error g $fit a + x",
    "inverse gaussian": "$error i $link l $fit a + x",
    "binomial": "$error b n $link c $fit a + x",
    "binary": "$calc y = y > 8 $error b $fit a + x",
    "overdispersed": "$error p $scale pearson $fit a + x",
    "quasi": "$error quasi %fv**1.5 $fit a + x",
    "tweedie at 1.4": "$calc y = (y + x/7) * (y > 3) $error tweedie 1.4 $fit a + x",
    "given k": "$error nb 6 $fit a + x",
    "eliminated": "$error g $link l $eliminate b $fit a + x",
    "robust": "$error p $covariance (hc3) robust $fit a + x",
    "clustered": "$covariance cluster b $fit a + x",
    "survey": "$error p $survey (strata='b > 4') b $fit a + x",
    "survey cox": "$error cox y < 15 $survey (strata=a) $fit a + x",
    "firth binary": "$calc y = y > 8 $error b $method firth $fit a + x",
    "dispersion": "$dispersion x $fit a + x",
    "curved dispersion": "$dispersion visit<2> $fit a + x",
    "mixed dispersion": "$random b $dispersion a $fit a + x",
    "gamma dispersion": "$error g $link l $dispersion (eql) a $fit a + x",
    "mixed by ml": "$random (ml) b $fit a + x",
    "mixed poisson": "$error p $random b $fit a + x",
    "mixed gamma": "$error g $link l $random b $fit a + x",
    "quadrature": "$error b n $random (points=7) b $fit a + x",
    "correlated slopes": "$random (correlated) b + b.x $fit a + x",
    "inverse gamma effects": "$error g $link l $random b inverse $fit a + x",
    "gee normal": "$gee b $fit a + x",
    "gee ar1": "$error g $link l $gee (time=visit) b ar1 $fit a + x",
    "serial by visit": "$serial (time=visit) b ar1 $fit a + x",
    "mixed serial": "$random (ml) b $serial (time=visit) b ar1 $fit a + x",
    "smooth normal": "$fit a + %smooth(x,5)",
    "smooth gamma": "$error g $link l $fit a + %smooth(x,5)",
    "smooth nb": "$error nb $fit a + %smooth(x,5)",
    "smooth tweedie": "$calc y = (y + x/7) * (y > 3) $error tweedie $fit a + %smooth(x,5)",
    "rising": "$fit a + %rising(x,5)",
    "ridge": "$penalty ridge 0.3 $fit a + x",
    "chosen lasso": "$error p $penalty (folds=fold steps=12) lasso $fit a + x",
    "grouped lasso": "$error p $penalty (grouped) lasso 0.1 $fit a + x",
    "hurdle": "$calc y = y * (r > 6) $error nb $zeros (hurdle) x $fit a + x",
    "strata": "$error (ties=breslow) cox y < 15 $eliminate b $fit a + x",
    "competing risks with late entry": (
        "$calc start = y / 3 * (r > 9) : other = (y >= 15) & (x < 4) "
        "$error (ties=breslow entry=start compete=other) cox y < 15 $fit a + x"
    ),
    "late entry": "$calc start = y / 3 * (r > 9) $error (entry=start) cox y < 15 $fit a + x",
    "lognormal": "$error lognormal y < 15 $dispersion x $fit a + x",
    "nominal": "$group y = y intervals *, 6, 11, * $error (nominal='x') ordinal $fit a + x",
    "two clusterings": "$covariance cluster b visit $fit a + x",
    "identity link": "$error p $link i $method newton $fit a + x",
    "log binomial": "$error b n $link l $covariance observed $fit a + x",
    "crossed": "$factor fold $random b + fold $fit a + x",
    "schall": "$error b n $random (pql) b $fit a + x",
    "mixed nb": "$error nb $random (ml) b $fit a + x",
    "beta effects": "$error b n $random b beta $fit a + x",
    "random dispersion": "$random (in=dispersion) b $fit a + x",
    "eliminated dispersion": "$eliminate b $dispersion x $fit a + x",
    "eliminated nb": "$error nb $eliminate b $covariance cluster b $fit a + x",
    "gee independent": "$error b n $gee b independent $fit a + x",
    "smooth binomial": "$error b n $fit a + %smooth(x,5)",
    "smooth mixed poisson": "$error p $random b $fit a + %smooth(x,5)",
    "inflated nb": "$calc y = y * (r > 5) $error nb $zeros a $fit a + x",
    "loglogistic": "$calc start = y / 3 * (r > 9) $error (entry=start) loglogistic y < 15 $fit a + x",
    "exponential": "$error exponential y < 15 $fit a + x",
    "ordinal scale": "$group y = y intervals *, 5, 8, 12, * $error ordinal $link p $dispersion x $fit a + x",
    "attached gamma": "$export 'units.parquet' $attach 'units.parquet' $factor a b $error g $link l $fit a + x",
    "attached nb": "$export 'units.parquet' $attach 'units.parquet' $factor a b $error nb $fit a + x",
    "beta precision": "$calc y = y / 25 $error beta $dispersion x $fit a + x",
}
"""Other errors and options of the registered kinds, written as their examples are."""

_FILES = itertools.count()
_MAKES_DATA = re.compile(r"\$(?:calc|group) [^$]*")
_CONDITION = re.compile(r"\b[a-z]+ ?(?:==|<|>) ?\d+\b(?!>)")


def examples():
    """Each kind's own under its name, and those of its structures under names that go on after a comma."""
    return choosing.all_examples()


def kind_of(name):
    return name.partition(",")[0]


def drawn(seed, count=48):
    """Data like the library's sample, so that each example suits them. The other vectors are for the laws."""
    generator, units = np.random.default_rng(seed), np.arange(count)
    groups = max(4, min(8, count // 6))
    a, b = generator.permutation(units % 3) + 1, units % groups + 1
    x = generator.permutation(np.resize([1, 2, 3, 4, 1.25, 2.5, 3.75, 1.5, 2, 3.25, 2.75], count))
    eta = (
        1.2 + 0.2 * a + 0.2 * x + 0.25 * np.sin(2.5 * x) + generator.permutation(np.linspace(-0.4, 0.4, groups))[b - 1]
    )
    columns = {
        "a": a,
        "b": b,
        "x": x,
        "y": np.clip(generator.poisson(np.exp(eta) * generator.gamma(12, 1 / 12, count)), 1, 19),
        "r": generator.binomial(18, x / 5) + 1,
        "n": np.full(count, 20),
        "id": units + 1,
        "visit": units // groups + 1,
        "fold": generator.permutation(units % 3) + 1,
        "times": generator.choice([1, 1, 2, 3], count),
        "w": generator.uniform(0.4, 2.5, count),
        "exposure": generator.uniform(0.8, 1.25, count),
    }
    return {name: values.astype(float) for name, values in columns.items()}


@dataclass(frozen=True)
class Subject:
    """A model and its data. `labels` has a word for each level of the factors that are read as text. `afterwards` runs
    between the fit and the questions. X is `x_unit` times its first values plus `x_origin`; Y is `y_unit` times its."""

    name: str
    columns: dict
    statement: str
    fitting: str
    factors: tuple
    labels: dict = field(default_factory=dict)
    afterwards: str = ""
    x_unit: float = 1.0
    x_origin: float = 0.0
    y_unit: float = 1.0
    is_tallied: bool = False

    @classmethod
    def of(cls, name, example, columns):
        """What the example calculates becomes data, and so do its conditions, which a change of unit would alter."""
        script = _MAKES_DATA.sub("", example)
        conditions = {text: f"holds{place}" for place, text in enumerate(_CONDITION.findall(script))}
        session = glimpy.Session()
        session.load(columns)
        session.run(
            " ".join([*_MAKES_DATA.findall(example), *(f"$calc {n} = {text}" for text, n in conditions.items())])
        )
        script = _CONDITION.sub(lambda found: conditions[found[0]], script)
        made = {key.lower(): session[key] for key in session.to_dict()}
        start = re.search(r"\$(nl)?fit ", script).start()
        return cls(name, made, script[:start], script[start:].strip(), ("a", "b"))

    def __len__(self):
        return len(self.columns["id"])

    def rows(self, chosen):
        return replace(self, columns={name: values[chosen] for name, values in self.columns.items()})

    def having(self, **columns):
        return replace(self, columns=self.columns | columns)

    def stating(self, more):
        return replace(self, statement=f"{self.statement} {more} ")

    def with_terms(self, old, new):
        return replace(self, fitting=re.sub(old, new, self.fitting))

    def level(self, factor, number):
        """As it is written in a directive."""
        return f"'{self.labels[factor][number - 1]}'" if factor in self.labels else str(number)

    def x(self, value):
        return repr(value * self.x_unit + self.x_origin)

    def fitted(self):
        """A session with the fit, and what the fit showed."""
        session = glimpy.Session()
        words = {
            name: [None if np.isnan(level) else own[int(level) - 1] for level in self.columns[name]]
            for name, own in self.labels.items()
        }
        session.load(self.columns | words)
        numbered = " ".join(name for name in self.factors if name not in words)
        # Each fit of attached data keeps a file of its own.
        statement = self.statement.replace(".parquet'", f"{next(_FILES)}.parquet'")
        results = session.run(f"{'$factor ' * bool(numbered)}{numbered} $yvar y {statement} {self.fitting}")
        session.run(self.afterwards)
        return session, results


def _formula(new):
    """In the place of a + x, or around a smooth of X."""
    return lambda subject: subject.with_terms(r"\$fit a \+ (x|%\w+\(x,\d\))$", f"$fit {new}")


def _function(new):
    return lambda subject: subject.with_terms(r" x$", f" {new}")


def _weighted(statement):
    return lambda subject: subject if "$weight" in subject.statement else subject.stating(statement)


VARIATIONS = {
    "weights": _weighted("$weight w"),
    "whole weights": _weighted("$weight times"),
    "cases": _weighted("$weight (cases) times"),
    "sampling": _weighted("$weight (sampling) w"),
    "offset": lambda subject: subject.stating("$offset %log(exposure)"),
    "interaction": _formula(r"a + \1 + a.\1"),
    "two factors": _formula(r"a + b + \1"),
    "spline": _function("%ns(x,3)"),
    "polynomial": _function("x<2>"),
    "robust": lambda subject: subject.stating("$covariance robust"),
}
"""What may be added to any model. Some models refuse some of them."""


def _changed(columns, name, where, value):
    return columns | {name: np.where(where, value, columns[name])}


AWKWARD = {
    "plain": lambda columns: columns,
    "a level at the bottom": lambda c: _changed(c, "y", c["a"] == 2, 0.0),
    "the reference at the bottom": lambda c: _changed(c, "y", c["a"] == 1, 0.0),
    "a level at the top": lambda c: _changed(c, "y", c["a"] == 3, 20.0),
    "a level of one unit": lambda c: _changed(c, "a", (c["a"] == 3) & (np.cumsum(c["a"] == 3) > 1), 1.0),
    "a far value": lambda c: _changed(c, "x", c["id"] == 2, 16.0),
    "many ties": lambda c: c | {"y": np.ceil(c["y"] / 4) * 4 - 1, "x": np.ceil(c["x"])},
    "no groups": lambda c: c | {"b": np.roll(np.sort(c["b"]), 1)},
}
"""Changes to the drawn data."""
