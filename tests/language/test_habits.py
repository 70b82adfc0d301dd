"""What is typed in R's way or Stata's gets ours as a hint."""

import re

import pytest
from helpers import fault_of, last, sample

from glimpy.interpreter import glossary
from glimpy.language.habits import expressions, r_statements
from glimpy.values.functions import FUNCTIONS


def equivalent(typed):
    return fault_of(sample(), typed).hint.partition("In glimpy: ")[2]


def pairs(table):
    return pytest.mark.parametrize(
        ("typed", "ours"), [[part.strip() for part in line.split("=>")] for line in table.strip().splitlines()]
    )


@pairs("""
    $fit x + (1|b)                 => $random b $fit x
    $fit (x|b)                     => $random (correlated) b + b.x $fit 1
    $fit x + (1 + x || b)          => $random b + b.x $fit x
    $fit (0 + x|b) + (1|a/b)       => $random b.x + a/b $fit 1
    $fit (1|a) + (x|b)             => $random (correlated) b + b.x $random + a $fit 1
    $fit + (1|b)                   => $random + b $fit .
    $random (ml) (x|b)             => $random (correlated ml) b + b.x
    $fit y ~ x                     => $yvar y $fit x
    $fit y ~ a + a:x               => $yvar y $fit a + a.x
    $fit y ~ a : x                 => $yvar y $fit a.x
    $fit y ~ -1 + a                => $yvar y $fit a - 1
    $fit y ~ a*b/x                 => $yvar y $fit (a*b)/x
    $fit a.b + log(x+1)            => $fit a.b + %log(x + 1)
    $fit log(x):a                  => $fit %log(x).a
    $fit - sqrt(x)                 => $fit - %sqrt(x)
    $fit x + I(x^2)                => $fit x + {x**2}
    $fit x^2                       => $fit {x**2}
    $fit (a+b)^2                   => $fit (a + b)**2
    $fit a*poly(x,2)               => $fit a*x<2>
    $fit poly(x,2,raw=TRUE)        => $fit (x + {x**2})
    $fit a + s(x, k=4, by=a)       => $fit a + a.%smooth(x, 4)
    $fit te(x, r, k=3)             => $fit %tensor(x, r, 3)
    $fit ns(x,4) + bs(r, df=5)     => $fit %ns(x, 4) + %bs(r, 5)
    $fit factor(x) + r<2>          => $factor x $fit x + r<2>
    $fit x + offset(log(n))        => $offset %log(n) $fit x
    $fit cbind(r,n-r) ~ x          => $yvar r $error b n $fit x
    $fit cbind(r,y) ~ x            => $yvar r $error b r + y $fit x
    $fit 0 + a                     => $fit a - 1
    $fit i.x + c.r                 => $factor x $fit x + r
    $dispersion (eql) log(x)       => $dispersion (eql) %log(x)
    $anodev add poly(x,2)          => $anodev add x<2>
    $calc z = log(x)               => $calculate z = %log(x)
    $calc z = ifelse(x != 2, y, 0) => $calculate z = %if(x /= 2, y, 0)
    $calc z = x > 1 | y(2)^2 < 3   => $calculate z = x > 1 ? y(2)**2 < 3
    $yvar y $parameter p=1 $nlfit exp(p*x) => $nlfit %exp(p*x)
    $calc z = TRUE                 => $calculate z = 1
    $calc z <- x                   => $calculate z = x
    $calc a %in% c(1, "b")         => $calculate (a == 1 ? a == 'b')
""")
def test_within_a_directive(typed, ours):
    assert equivalent(typed) == ours


@pairs("""
    summary(fit)                               => $display p
    summary(d$x)                               => $describe x
    anova(m1, m2, test="Chisq")                => $compare m1 m2
    car::Anova(m)                              => $anodev drop
    confint(m, level=0.9)                      => $interval 0.9
    z <- 3                                     => $calc z = 3
    v <- c(1, NA, -2)  # a comment             => $assign v = 1, *, -2
    d$g <- factor(d$g)                         => $factor g
    d <- read.csv("my$file.csv")               => $import 'my$file.csv'
    glm(y ~ x, family=binomial)                => $yvar y $error b $fit x
    m <- lm(Sepal.Length ~ x, data=iris)       => $yvar Sepal_Length $error n $fit x $store m
    update(m, . ~ . + a:b - x)                 => $fit + a.b - x
    glmer(y ~ x + (1|b), d, poisson, nAGQ=9)   => $yvar y $error p $random (points=9) b $fit x
    lmer(y ~ x + (1|b), d, REML=FALSE)         => $yvar y $error n $random (ml) b $fit x
    plot(x, y)                                 => $graph y x
    mean(x)                                    => $calc %mean(x)
    $summary                                   => $display p
    $anova $look x                             => $anodev
    $anova m1 m2                               => $compare m1 m2
    $coef                                      => $display e
    $confint                                   => $interval
    $lm y ~ x                                  => $yvar y $error n $fit x
    $glm(y ~ x, poisson)                       => $yvar y $error p $fit x
    $merge 'sites.csv' a                       => $join 'sites.csv' a
    $subset x > 1 & a != 2                     => $where x > 1 & a /= 2
    $head x y                                  => $look 1 6 x y
    $logit r x i.b if a != 1                   => $factor b $yvar r $error b $where a /= 1 $fit x + b $display p
    regress y a##c.x, robust  => $factor a $yvar y $error n $covariance (hc1) robust $fit a*x $display p
    poisson y c.x##c.x, exposure(n) irr        => $yvar y $error p $offset %log(n) $fit x + {x**2} $display p
    glm r x, family(binomial n) link(probit)   => $yvar r $error b n $link probit $fit x $display p
    gen z = ln(x)^2                            => $calc z = %log(x)**2
    drop if x > 3                              => $keep /(x > 3)
""")
def test_whole_lines(typed, ours):
    assert equivalent(typed) == ours


def test_a_call_over_several_lines_or_after_an_open_directive():
    assert equivalent("glm(y ~ x,\n  family = poisson)\nsummary(m)") == "$yvar y $error p $fit x"
    assert equivalent("$yvar y $fit x\nsummary(m)\n") == "$display p"


@pytest.mark.parametrize(
    ("typed", "deviance", "df", "scale"),
    [
        ("glm(cbind(r,n-r) ~ a*x, family=binomial(link='probit'), data=d)", 0.639448851373, 6, 1),
        ("lm(y ~ 0 + a + a:x, d)", 105.1, 6, 105.1 / 6),
        ("glm(y ~ x, Gamma('log'), d, weights=r)", 19.119995005, 10, 1.79489764606),
        ("glm(y ~ (a+x)^2, quasipoisson, d)", 11.9596807157, 6, 1.94556398896),
    ],
)
def test_a_hint_fits_what_r_does(typed, deviance, df, scale):
    """The values are from the same lines in R, on the library's sample."""
    fit = last(sample().run(equivalent(typed)), "fit")
    assert (fit.deviance, fit.df, fit.scale) == pytest.approx((deviance, df, scale), rel=1e-4)


@pytest.mark.parametrize(
    "typed",
    [
        "$fit ns(x, knots=2)",
        "$fit y ~ .",
        "$fit x + factor(x)",
        "$fit (x|a/b)",
        "$fit floor(x)",
        "$fit a + typo",
        "$calc z = typo<-3",
        "$calc z = max(x, y)",
        "$calc z = mean(x, trim=0.1)",
        "$dispersion y ~ x",
        "glm(y ~ x, poisson, method='other')",
        "lm(cbind(r, y) ~ x)",
        "regress y x, beta",
        "1 2 3",
        "(" * 400 + "x" + ")" * 400,
    ],
)
def test_no_equivalent_is_better_than_a_wrong_one(typed):
    assert equivalent(typed) == ""


def test_the_users_own_names_are_left_alone():
    assert equivalent("$calc c = x : log = y $fit c.a + sqrt(log(x))") == "$fit c.a + %sqrt(log(x))"


@pytest.mark.parametrize("typed", ["$glm", "$lm", "$subset", "$reshape", "$tukey a", "TukeyHSD(m)"])
def test_with_no_equivalent_it_points_to_help(typed):
    (topic,) = re.findall(r"\$HELP (\w+) explains", fault_of(sample(), typed).hint)
    assert glossary.called(topic)


@pytest.mark.parametrize(("typed", "ours"), [("$yvar y $fit x + a:b", "a.b"), ("$calc z = x != 2", "/=")])
def test_valid_glim_gets_only_a_note(typed, ours):
    assert last(sample().run(typed), "note").message.endswith(ours)


def test_every_function_that_a_hint_names_exists():
    assert set(re.findall(r"%\w+", " ".join(expressions.FUNCTIONS.values()).upper())) <= set(FUNCTIONS)


@pytest.mark.parametrize("name", ["coef", "vcov", "drop1", "confint.default", "resid", "rstandard", "loglik", "plot"])
def test_what_follows_a_fit_runs(name):
    assert name in r_statements.CALLS
    assert sample("$yvar y $fit a + x").run(equivalent(f"{name}(m)"))
