"""Writes a sample of each part of the present format of a model's file, and adds its predictions to predictions.csv.

Run it from tests/taking_away when the format gets a new version. The samples of released versions are never changed.
"""

import sys
from pathlib import Path

import pandas

from glimpy.files.models.layout import VERSION

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))
from portfolio import TARIFF, fitted, portfolio  # noqa: E402

COUNTS = "$yvar claims $error p"
SCRIPTS = {
    "tariff": f"$assign load = 1, 1.2 $calc k = load(fuel)*age $hold zone = 0, 0.1, 0.2, 0 {TARIFF} + k + age<2>",
    "smooth": f"{COUNTS} $covariance robust $fit zone + %smooth(age,5) + %tensor(power,years,3)",
    "mixed": "$yvar power $random zone $fit age",
    "nonlinear": f"{COUNTS} $parameter a=0 b=0.01 $nlfit a + b*power*(fuel=='petrol')",
    "separated": f"$calc claims = claims * (zone/='east') {COUNTS} $eliminate fuel $fit zone + age",
    "crossed": f"$group g = age intervals *, 40, * : h = power intervals *, 90, * $factor g 900 h 800 {COUNTS} "
    "$eliminate g + h $fit years",
    "pairs": f"$group a = age intervals *, 40, 60, * : b = power intervals *, 80, 100, * {COUNTS} $fit %versus(a,b)",
    "zeros": "$yvar claims $error nb 3 $zeros (hurdle) age $fit power",
    "ordinal": "$group size = claims intervals 0, 1, 2, * $yvar size $error ordinal $fit zone + power",
    "multinomial": "$yvar zone $error multinomial $fit age",
    "beta": "$calc share = years/1.1 $yvar share $error beta $link p $fit age",
    "masses": f"{COUNTS} $random (masses=2) $fit age",
    "weibull": "$yvar years $error weibull claims > 0 $fit fuel + power",
    "cox": "$yvar years $error cox claims > 1 $eliminate fuel $fit power",
    "pooled": f"$edit 3 age * : 9 age * $impute 2 age claims power {COUNTS} $fit age + power",
}

if __name__ == "__main__":
    new, tables = pandas.read_csv(HERE / "new.csv"), []
    for name, script in SCRIPTS.items():
        model = fitted(script, portfolio(150)).model()
        model.save(HERE / (file := f"{VERSION}-{name}.json"))
        figures = model.predict_with_limits(new).to_pandas()[["estimate", "se", "lower", "upper"]]
        tables.append(figures.assign(model=file))
    earlier = pandas.read_csv(HERE / "predictions.csv") if (HERE / "predictions.csv").exists() else tables[0][:0]
    earlier = earlier[~earlier.model.str.startswith(f"{VERSION}-")]
    pandas.concat([earlier, *tables]).to_csv(HERE / "predictions.csv", index=False, float_format="%.12g")
