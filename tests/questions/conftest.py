import numpy as np
import pytest


@pytest.fixture
def trial(people):
    """`people` with three doses, and with `treat` as an instrument for who `took` something."""
    rng = np.random.default_rng(1)
    dose = np.array(["none", "Low", "high"])[np.digitize((people.age - 45) / 20 + rng.normal(size=400), [-0.4, 0.5])]
    took = (rng.normal(size=400) + 1.6 * people.treat + (people.age - 45) / 20 > 0.8).astype(int)
    time = rng.exponential(np.exp((people.age - 45) / 30))
    return people.assign(dose=dose, took=took, time=time, died=(rng.random(400) < 0.8).astype(int))


@pytest.fixture
def panel(people):
    """`people` over 2001 to 2004. The effect is 1, and trends depend on age, as the cohorts do."""
    rng = np.random.default_rng(2)
    units = people.assign(id=people.index + 1000, first=people.treat * rng.choice([2003, 2004], 400))
    long = units.loc[units.index.repeat(4)].reset_index(drop=True).assign(year=np.tile(range(2001, 2005), 400))
    long["on"] = ((long["first"] > 0) & (long.year >= long["first"])).astype(int)
    return long.assign(y=long.y + (long.year - 2000) * long.age / 30 + long.on + rng.normal(size=1600))
