"""Simulates sessions/policies.csv, the motor policies of the tariff lesson and of pricing.md.

python docs/make_policies.py
"""

from pathlib import Path

import numpy as np
import polars

COUNT = 12_000
ZONES = {"city": 1.6, "town": 1.3, "suburb": 1.3, "coast": 1.0, "hills": 1.0, "farms": 1.0}
"""The true relativities for the frequency."""
BONUSES = np.array([1, 0.85, 0.7, 0.6])

random = np.random.default_rng(1972)
zone = random.choice(len(ZONES), COUNT, p=[0.25, 0.2, 0.15, 0.15, 0.1, 0.15])
age = 18 + (68 * random.random(COUNT) ** 1.2).astype(int)
bonus, is_full = random.integers(len(BONUSES), size=COUNT), random.random(COUNT) < 0.6
years = random.choice([0.25, 0.5, 0.75, 1], COUNT, p=[0.1, 0.1, 0.1, 0.7])
by_age = 1 + 2 * np.exp((18 - age) / 6) + ((age - 50) / 40) ** 2
claims = random.poisson(0.15 * np.array([*ZONES.values()])[zone] * by_age * BONUSES[bonus] * years)
average_claim = 1500 * np.where(is_full, 1.4, 1) * np.where(zone == 0, 0.85, 1)
policies = {
    "policy": np.arange(10_001, 10_001 + COUNT),
    "year": np.sort(random.integers(2022, 2026, COUNT)),
    "zone": np.array([*ZONES])[zone],
    "age": age,
    "bonus": bonus,
    "cover": np.where(is_full, "full", "basic"),
    "years": [f"{own:g}" for own in years],
    "claims": claims,
    "paid": np.rint(random.gamma(2 * claims, average_claim / 2)).astype(int),
}
polars.DataFrame(policies).write_csv(Path(__file__).parent.parent / "sessions" / "policies.csv")
