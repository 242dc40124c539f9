"""Made-up data on which an earlier release gave a wrong number or a false refusal."""

import numpy as np
import pandas as pd

COVARIATES = ["age", "x", "g"]
FLAGS = {"covariates": ",".join(COVARIATES)}


def adults(n=400):
    rng = np.random.default_rng(0)
    columns = {"age": rng.integers(20, 80, n), "x": rng.normal(size=n), "g": rng.choice(list("abc"), n)}
    frame = pd.DataFrame(columns | {"b": rng.integers(0, 2, n)})
    frame["treat"] = (rng.random(n) < 1 / (1 + np.exp(0.4 - 0.02 * (frame.age - 50) - 0.5 * frame.x))).astype(int)
    frame["y"] = 1 + frame.treat + 0.03 * frame.age + frame.x + (frame.g == "b") + rng.normal(size=n)
    return frame


def trial(controls, treated, seed=0):
    """Arms of these sizes, the controls first."""
    rng = np.random.default_rng(seed)
    frame = adults(controls + treated).assign(treat=np.repeat([0, 1], [controls, treated]))
    return frame.assign(y=frame.treat + 0.03 * frame.age + frame.x + rng.normal(size=len(frame)))


def with_events(controls, treated, rows=200, seed=0):
    """Two arms of `rows` each, with these numbers of events."""
    rng = np.random.default_rng(seed)
    events = [rng.permutation(rows) < count for count in (controls, treated)]
    return trial(rows, rows).assign(y=np.concatenate(events).astype(int))
