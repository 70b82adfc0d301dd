"""A fit is the same whatever came before it, and whatever is done afterwards."""

from dataclasses import replace

from laws.readings import FOLLOWERS, QUICK, SANDWICHES, TOTALS, Reading, placeholders
from laws.registry import ANOTHER_FIT, Change, Exempt, all_but, change, needs_a_formula

_FROM_THE_FIT = all_but(where=lambda key: key.follower == "fit")


@change
def earlier_fits(subject, fit, generator):
    needs_a_formula(fit)
    # The warnings of the earlier fits are among its results.
    becomes = all_but(where=lambda key: key.follower == "fit" or key.row == ("h",))
    return Change(subject, replace(subject, fitting=f"$fit a $fit 1 {subject.fitting} $fit ."), becomes)


@change
def store_and_recall(subject, fit, generator):
    return Change(subject, replace(subject, afterwards=f"$store kept {ANOTHER_FIT} $recall kept"))


@change
def dump_and_restore(subject, fit, generator):
    return Change(subject, replace(subject, afterwards="$dump 'laws.dump' $newjob $restore 'laws.dump'"))


@change
def a_fit_keeps_its_data(subject, fit, generator):
    changed = "$calc x = x*x : y = 1 + (y > 5) : a = 1 + (a == 1) : w = 1/w : exposure = 3 : r = r + 1 : n = 40"
    # $FIT, $STEP and totals take the data as they are.
    refits = ("comparison", "search", *TOTALS)
    becomes = all_but(where=lambda key: key.column == "changed-data" or key.follower in refits)
    return Change(subject, replace(subject, afterwards=changed), becomes)


@change
def asking_changes_nothing(subject, fit, generator):
    asked = [str(name) for name in generator.choice([name for name in QUICK if name not in SANDWICHES], 4)]
    filling, refused = placeholders(subject, fit), Reading(subject, asked).refusals
    scripts = [FOLLOWERS[name].script.format(**filling) for name in asked if name not in refused]
    return Change(subject, replace(subject, afterwards=" ".join(scripts)))


@change
def a_covariance_before_or_after(subject, fit, generator):
    choice = f"$covariance {generator.choice(['observed', 'robust', '(hc3) robust', 'cluster b'])}"
    if Reading(subject.stating(choice), ()).fit is None:
        raise Exempt("it has no such covariance")
    return Change(subject.stating(choice), replace(subject, afterwards=choice), _FROM_THE_FIT)
