"""A simulated motor portfolio, as raw columns."""

import numpy as np
import pandas

ZONES = ["north", "south", "east", "west"]
TARIFF = """$group band = age intervals *, 25, 60, * $map region = zone values 'north'='cold', *='mild'
$calc exposure = %log(years) : size = (power - %mean(power)) / %sd(power)
$yvar claims $error p $offset exposure $fit region + band + fuel + %ns(size,3)"""


def portfolio(count=400, seed=1):
    generator = np.random.default_rng(seed)
    frame = pandas.DataFrame(
        {
            "id": [f"{number:06d}" for number in range(count)],
            "zone": generator.choice(ZONES, count),
            "fuel": generator.choice(["diesel", "petrol"], count),
            "age": generator.integers(18, 85, count),
            "power": generator.gamma(9, 10, count).round(1),
            "years": generator.uniform(0.2, 1, count).round(3),
        }
    )
    rate = np.exp(0.3 * (frame.zone == "north") + 0.5 * (frame.age < 25) + frame.power / 200)
    return frame.assign(claims=generator.poisson(frame.years * rate))


def fitted(script=TARIFF, frame=None):
    import glimpy

    session = glimpy.Session()
    session.load(portfolio() if frame is None else frame)
    session.run(script)
    return session
