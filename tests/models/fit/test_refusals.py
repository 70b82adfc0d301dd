"""Just which directives each of these fits refuses, so that none comes to refuse more."""

import pytest
from helpers import sample, shown

import glimpy

FITS = {
    "joint": "$dispersion x $fit a+x",
    "random": "$error p $random b gamma $fit a+x",
    "double": "$random b $random (in=dispersion) a $fit a+x",
    "gee": "$error p $gee b $fit a+x",
    "nonlinear": "$parameter p=4 q=0.3 s=0 $nlfit p*%exp(q*x)+s*(a==2)",
    "firth": "$error p $method firth $fit a+x",
    "own": "$input %plc geometric $use geometric $fit a+x",
    "eliminated": "$error nb 3 $eliminate a $fit x",
}
REFUSED = {
    "joint": {"$anodev", "$step", "$interval profile", "$covariance robust"},
    "random": {"$anodev", "$step", "$interval profile", "$covariance robust"},
    "double": {"$anodev", "$step", "$interval profile", "$covariance robust"},
    "gee": {"$anodev", "$step", "$interval profile", "$covariance robust", "$look %lv %cd"},
    "nonlinear": {"$anodev", "$anodev drop", "$step"},
    "firth": {"$anodev", "$anodev drop", "$step", "$interval profile"},
    "own": {
        "$anodev",
        "$anodev drop",
        "$step",
        "$interval profile",
        "$predict a=1 x=2",
        "$means a",
        "$ld x 8",
        "$graph (fit) y x a",
        "$residual q=quantile",
    },
    "eliminated": set(),
}
FOLLOWERS = [
    *(
        "$display deauprvcsl",
        "$anodev",
        "$anodev drop",
        "$anodev history",
        "$interval",
        "$interval profile",
        "$estimate %pe(1)",
        "$test %pe(1)",
    ),
    *(
        "$predict a=1 x=2",
        "$means a",
        "$ld x 8",
        "$graph (fit) y x a",
        "$residual q=quantile",
        "$residual q=deviance",
        "$look %lv %cd",
        "$look %vl %di",
    ),
    *("$check", "$dump 'w'", "$report 'r.html'", "$covariance robust", "$step"),
]


@pytest.mark.sweep
@pytest.mark.parametrize("name", FITS)
def test_each_directive_works_after_each_fit_or_says_why_not(name):
    session, refused = sample(f"$yvar y {FITS[name]}"), set()
    for script in FOLLOWERS:
        try:
            shown(session.run(script))
        except glimpy.Fault as fault:
            assert fault.hint
            refused.add(script)
    assert refused == REFUSED[name]
