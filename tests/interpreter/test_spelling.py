"""Abbreviations are a promise: each spelling here must go on meaning the same directive."""

from pathlib import Path

import pytest

import glimpy
from glimpy.interpreter.registry import DIRECTIVES, lookup

RELEASED = """UNits SLength DAta Read DINput FOrmat FActor Variate GFactor ASSign CAlculate NUmber LISt ARRay EDit Sort
PICk GROup MAP DElete Tabulate TPrint Look PRint Plot HIstogram GRAph ACcuracy SSeed LSeed Yvariate Weight Offset ERror
LInk SCale Fit TErms ELIminate CYcle RECycle INItial OWn Display EXTract Macro Endmacro Use Argument WHile SWitch EXit
SKip INput REInput REWind SUBfile RETurn FINish OPen CLose OUtput TRanscript ECho WArn FAUlt DUmp REStore ENVironment
Help MANual STop END NEWjob PAGe PAUse BRief VERify TIdy ALias SET SUSpend LAyout GStyle GText IMport EXPort ANodev
STEp INTerval EStimate TESt LD PREdict MEAns CONtrast COVariance METhod RESIdual CHeck REPort DISPErsion RANdom GEe
PARameter NLfit LOCal COMment LOAd WHEre KEEp JOIn APPend STAck UNStack DEScribe CORrelate
SPLit CENsor TRUncate
ACTual
SERial
SURvey
IMPUte
LABel HOLd STORe RECAll COMPare ZEROs KAPlan PENalty PATh EFFects VALidate BOOtstrap ATTach CLUster SAMple"""


@pytest.mark.parametrize("spelt", RELEASED.split())
def test_every_prefix_from_the_shortest(spelt):
    name = spelt.upper()
    for length in range(sum(map(str.isupper, spelt)), len(name) + 1):
        assert lookup(name[:length]).name == ("END" if name[:length] == "END" else name)


def test_every_directive_is_listed():
    assert sorted(DIRECTIVES) == sorted(RELEASED.upper().split())


@pytest.mark.parametrize(
    ("word", "name"), [("DISPLY", "DISPLAY"), ("ENDMAC", "ENDMACRO"), ("C", "COMMENT"), ("ARGUMENTS", "ARGUMENT")]
)
def test_other_spellings(word, name):
    assert lookup(word).name == name


def test_attach_keeps_the_shortest_forms_of_its_options():
    Path("codes.csv").write_text("zone;y\n042;1\n007;2\n")
    session = glimpy.Session()
    session.run("$attach (s=';' t='zone') 'codes.csv'")
    assert list(session.run("$look zone")[-1]["ZONE"]) == ["042", "007"]
