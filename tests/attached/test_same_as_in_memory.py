import pytest
from helpers import fault_of, last
from twins import assert_alike, claims, twins, write_parts

from glimpy.models.after_fit.resampling import attached_folds, scores
from glimpy.models.data.attached import frame

POISSON = "$factor kind $yvar y $error p $offset %log(e)"
FITS = {
    "poisson": f"{POISSON} $fit region + kind + x $display p v $look %x2 %aic %bic",
    "normal": "$yvar cost $weight w $fit region * x + z $display p $scale pearson $display e",
    "binomial": "$yvar r $error b n $fit region + x $display p $link p $fit . $display e $link c $fit . $display e",
    "binary": "$yvar y > 0 $error b $fit region + age $display p",
    "gamma": "$yvar cost $error g $weight w $fit region + x $display p $link l $fit . $display p",
    "inverse gaussian": "$yvar cost $error i $link l $fit region + x $display p",
    "given k": "$yvar wide $error nb 2 $fit region + x $display p",
    "estimated k": "$yvar wide $error nb $fit x $display e $anodev",
    "tweedie": "$yvar cost * y $error tweedie 1.5 $fit x $display p",
    "estimated power": "$yvar cost * y $weight w $error tweedie $fit x + z $display e $anodev $fit - z $look %aic "
    "$look 1 5 %fv %rs %lv $scale pearson $display e $scale 2 $fit . $scale $display e $covariance robust $display e "
    "$predict x = 1 $validate 2",
    "quasi with a kink": "$yvar cost $error quasi %if(%fv < 2, %fv, %fv**2 / 2) $fit x $display e",
    "quasi": "$yvar cost $error quasi %fv**2 $link l $fit x $display e",
    "boundary": "$factor kind $yvar none $error p $link i $fit kind $display e $look 1 9 %lv",
    "a partition on the boundary": "$yvar y * (region/='north') $error p $link s $fit region $look %x2 : 1 3 %fv",
    "aliased": "$calc u = 2*x + 1 : v = region=='west' $yvar y $error p $fit region + x + u + v $display e",
    "nearly aliased": "$calc t = age + 2000 $yvar cost $fit t + {t**2} + {t**3} $display e",
    "infinite": "$factor kind $yvar none $error p $fit kind + x $display e $means kind $look 1 9 %fv",
    "separated": "$yvar x > 0.3 $error b $fit x $display e",
    "splines": f"{POISSON} $weight w $fit %ns(x,4) + %bs(age,5) + z<2> $display e $predict x = 0, 9 age = 30 z = 1",
    "functions": "$yvar %log(cost) $fit {x - %mean(x)} + {age > %median(age)} + {z / %sd(z)} $display e",
    "where": f"$where region /= 'east' & z > -1 {POISSON} $fit region + kind $display e $means region",
    "words": "$where region=='east' ? region=='south' $yvar region $error b $fit x $display e",
    "contrasts": "$factor region ('west','east','north','south') ('east') kind (3) $yvar cost $fit region+kind $d a",
    "anodev": f"{POISSON} $fit region + x $anodev $anodev drop $anodev add z + kind $fit + kind $anodev history",
    "nested": "$group old = age intervals *, 40, * : band = age intervals *, 25, 40, * $yvar cost $fit old : band "
    "$anodev history",
    "step": f"{POISSON} $fit $step (bic) region + x + age $display e",
    "robust": f"{POISSON} $weight w $fit region + x $covariance robust $display e $covariance (hc1) robust $display e "
    "$covariance (hc3) robust $display e $covariance (hc1) cluster firm $display p $fit + z $display e",
    "observed": "$yvar cost $error g $link l $fit x $covariance observed $display e",
    "means": f"{POISSON} $weight w $fit region + kind + z $means (pairs) region $means (weighted) kind",
    "unit values": f"{POISSON} $weight w $fit region + z $look 175 190 %fv %lp %rs %lv %cd %vl %di %wt %os "
    "$calc d = y - %fv $describe d",
    "effects": f"{POISSON} $weight w $fit region * x + kind + %log(age) + z + {{cost*x}} $effects",
    "validation": f"{POISSON} $weight w $fit {{x - %mean(age)}} + z $validate 2 $validate (by=region) 2",
    "validation of cases": "$yvar y > 0 $error b $weight (cases) n $fit %ns(x,2) $validate 2 $validate (by=kind) 2",
    "validation of a sample": f"{POISSON} $weight (sampling) 50 * w $where age > 30 $fit x $validate 2 "
    "$where age < 40 $validate 2",
    "validation of held-out units": f"{POISSON} $weight (cases) n $where kind < 4 & age > 30 $fit region + z "
    "$where age <= 30 $validate",
    "validation of a binomial": "$yvar r $error b n $fit {age > 78} + %ns(x,2) $validate 2",
    "stored": f"{POISSON} $fit x $store small $fit + region $store large $compare small large $recall small",
    "smooth": f"{POISSON} $weight w $fit region + %smooth(x,5) + %cyclic(age,80,4) $display e $look %aic %x2 %edf "
    "$look 175 180 %fv %lv %vl $predict x = 0, 1 age = 30 region = 'east' $means region",
    "smooth Normal": "$yvar cost $fit z + region.%smooth(x,4) $display e $anodev drop $covariance (hc3) robust "
    "$display e $look 1 5 %vl $covariance cluster firm $display e $effects",
    "smooth gamma": "$yvar cost $error g $link l $weight w $fit %smooth(x,4) $display e $validate 2",
    "smooth of cases": "$yvar cost $weight (cases) n $fit %smooth(age,4) $display e",
    "smooth of a sample": f"{POISSON} $weight (sampling) w $fit %smooth(age,4) $display e",
    "smooth and infinite": "$factor kind $yvar none $error p $fit kind + %smooth(x,4) $display e $look 1 9 %fv",
    "smooth and aliased": "$yvar cost $fit x + %smooth(x,4) $display e",
    "smooth with k": "$yvar wide $error nb $fit %smooth(x,4) $display e",
    "lasso": f"{POISSON} $penalty lasso 0.02 $fit region + x + age $display e $look %x2 %aic $look 1 5 %fv $path",
    "chosen ridge": "$yvar cost $weight w $penalty (folds=3 steps=5) ridge $fit region + x $display e $means region",
    "lasso of cases": "$yvar cost $weight (cases) n $penalty lasso 0.05 $fit region + x + age $display e",
    "profile": "$yvar y $error p $fit x - 1 $interval",
}
DATA_WORK = {
    "describe": "$factor kind $describe $where x > 0 $describe region z age",
    "totals": "$look %sum(x) %mean(x) %median(age) %median(x) %var(x) %sd(cost) %cor(x,cost) %min(x) %max(x) "
    "%len(z) %mean(z) %sum(region=='west')",
    "calculate": "$calc a = b = %if(z > 0, %log(z), -1) : c = %cu(x) : g = %gl(3,7) : u = %sr(0) + %sr(9) : k = 2 "
    ": bad = %log(x) : x = x - %mean(x) $look 170 190 a b c g u k bad x %exp(x)",
    "accumulate": "$variate 4 t $calc t(kind) = t(kind) + y - 1 : %s = %s + x : %t = %cu(y) : u = t(kind) "
    "$look t %s %t : 1 5 u",
    "macro": "$macro m $local c $calc c = %1 * %2 : %s = %sum(c) $endmac $use m x 3 $look %s",
    "group": "$group band = age intervals 20, 40, 60, * : k = kind $map v = kind values 5, 6, 7, 7.5 "
    ": half = region values 'a', 'b', 'a', 'b' $tabulate the v mean for band;half : for k",
    "tabulate": "$tabulate the z mean with w for region;kind : the x variance for kind : the z fifty with w for region "
    ": the age percentile 90 for kind : the x smallest for region : the x total : the x largest for age into t "
    "$look t $where kind > 2 $tabulate for kind;region",
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", [*FITS, *DATA_WORK])
def test_results_equal_those_in_memory(files, name):
    assert_alike(twins(files), (FITS | DATA_WORK)[name])


def test_a_large_fit_starts_from_a_sample_and_takes_few_passes(tmp_path):
    sessions = twins(write_parts(claims(120_000), tmp_path))
    traffic = sessions[0].interpreter.cluster.traffic
    for session in sessions:
        session.run("$factor kind 4 $yvar y $error p $offset %log(e)")
    passes, received = traffic.passes, traffic.received
    assert_alike(sessions, "$fit region + kind + x $display e")
    assert traffic.passes - passes <= 9
    assert traffic.received - received < 120_000 * 8 * 1.5
    assert_alike(sessions, "$fit + age $display e $anodev drop", 1e-4)


def test_many_units_deal_their_own_folds_and_pool_their_predictions(files, monkeypatch):
    sessions, script = twins(files), "$yvar y > 0 $error b $fit x"
    (expected,) = last(sessions[1].run(f"{script} $validate 2"), "validation").rows
    monkeypatch.setattr(scores, "MOST_GROUPS", 100)
    assert last(sessions[0].run(f"{script} $validate 2"), "validation").rows[0] == pytest.approx(expected, rel=2e-3)
    monkeypatch.setattr(attached_folds, "_MOST_DEALT", 0)
    assert last(sessions[0].run("$validate 2"), "validation").rows[0] == pytest.approx(expected, rel=0.1)
    individuals = last(sessions[0].run("$weight n $fit x $validate 3"), "validation")
    assert individuals.rows[0]["units"] == sessions[1]["n"].sum()
    assert_alike(twins(files), f"{script} + region $validate '{files[1]}'")


def test_a_few_units_are_fetched_and_fitted_in_memory(files, monkeypatch):
    monkeypatch.setattr(frame, "FEW_UNITS", 4000)
    assert_alike(twins(files), FITS["robust"] + FITS["infinite"], 1e-9)


@pytest.mark.parametrize(
    "script",
    [
        "$yvar cost $fit %log(590 - %cu(1))",
        "$calc y = y - 99 * (%cu(1) == 555) $yvar y $error p $fit x",
        "$calc kind = kind + 9 * (%cu(1) == 400) $factor kind 4 $yvar y $fit kind",
        "$calc w = %if(%cu(1) == 333, -1, w) $tabulate the x mean with w",
        "$where x > 99",
        "$weight x > 99 $yvar y $fit",
        "$calc u = region == 'nowhere'",
    ],
)
def test_faults_name_the_same_unit(files, script):
    found, expected = (fault_of(session, script).message for session in twins(files))
    assert found == expected.partition(" (the first of")[0]
