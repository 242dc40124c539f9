"""Combinations of question, method, outcome and design, and the made-up data for each."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import padjax

ROWS, HORIZON = 480, 3.3
COVARIATES = ["x", "z", "g"]
EFFECTS, TABLES = ("att", "atc", "ate", "ato", "atm"), ("unanchored", "anchored")
TIMES = {
    "survival": padjax.Survival("time", "died", horizon=HORIZON),
    "restricted mean": padjax.Survival("time", "died", horizon=HORIZON, measure="rmst"),
    "competing risks": padjax.Survival("time", "ending", horizon=HORIZON, measure="risk", cause=1),
    "hazard ratio": padjax.Survival("time", "died"),
}
CHOICES: dict[str, Sequence[str]] = {
    "question": (*EFFECTS, "mean", "transport", "trial", "regression", *TABLES),
    "method": ("auto", "auto", "sieve", "gated", "pad", "oad", "dr", "ps", "or", "learner"),
    "outcome": ("line", "curve", "curve", "odds ratio", "missing", *TIMES),
    "design": ("plain", "weights", "clusters", "survey", "gaps", "trimmed", "subgroups"),
    "selection": ("line", "curve"),
}


@dataclasses.dataclass(frozen=True)
class Case:
    question: str = "att"
    method: str = "auto"  # or "learner", which is `dr` or the default with an outcome learner
    outcome: str = "curve"
    design: str = "plain"
    selection: str = "line"
    inference: str = "none"
    seed: int = 0

    @property
    def is_contrast(self) -> bool:
        return self.question not in ("mean", "transport", "regression")

    @property
    def is_offered(self) -> bool:
        """Whether the docs allow this combination."""
        is_time, is_table = self.outcome in TIMES, self.question in TABLES
        clashes = (
            self.outcome in ("odds ratio", "hazard ratio") and not self.is_contrast,
            self.question not in EFFECTS and (self.outcome == "missing" or self.design == "subgroups"),
            self.design == "trimmed" and (is_table or self.question in ("mean", "ato", "atm")),
            self.method == "oad" and self.question in ("ato", "atm", "regression"),
            is_time and self.method in ("oad", "learner"),
            is_table and self.method not in ("auto", "ps", "dr", "or"),
            is_table and self.outcome == "odds ratio" and self.method in ("dr", "or"),
        )
        return not any(clashes)


def _pairs(case: Case) -> set[Any]:
    return set(itertools.combinations(((name, getattr(case, name)) for name in CHOICES), 2))


def draw_cases(count: int, seed: int, inferences: Sequence[str]) -> list[Case]:
    """Each is the one of several draws that brings the most pairs of choices not yet seen."""
    rng, cases, seen = np.random.default_rng(seed), list[Case](), set[Any]()
    while len(cases) < count:
        drawn: list[dict[str, Any]] = [
            {name: str(rng.choice(values)) for name, values in CHOICES.items()} for _ in range(40)
        ]
        rest: dict[str, Any] = {"inference": str(rng.choice(inferences)), "seed": int(rng.integers(10**6))}
        offered = [case for case in (Case(**chosen, **rest) for chosen in drawn) if case.is_offered]
        cases.append(max(offered, key=lambda case: len(_pairs(case) - seen)))
        seen |= _pairs(cases[-1])
    return cases


def _people(case: Case, rng: np.random.Generator, rows: int, shift: float) -> pd.DataFrame:
    spread = 1.0 + shift * (case.selection == "curve")
    x, z, g = rng.normal(shift, spread, rows), rng.normal(size=rows), rng.choice(["a", "b", "c"], rows)
    score = 0.6 * x + 0.4 * (g == "b") + 0.9 * (np.abs(z) - 0.8) * 2 * (case.selection == "curve")
    treat = rng.binomial(1, expit(score - 0.2))
    signal = 0.5 * treat + 0.6 * x + 0.5 * (g == "b") + (case.outcome != "line") * (0.7 * x**2 - 0.7)
    ends = np.array([rng.uniform(2, 12, rows), rng.exponential(5 / np.exp(signal)), rng.exponential(15, rows)])
    y = rng.binomial(1, expit(signal)) if case.outcome == "odds ratio" else signal + rng.normal(size=rows)
    frame = pd.DataFrame({"x": x, "z": z, "g": g, "treat": treat, "y": y, "ending": ends.argmin(axis=0)})
    frame = frame.assign(time=np.ceil(10 * ends.min(axis=0)) / 10, died=1 * (frame["ending"] > 0))
    frame = frame.assign(w=rng.uniform(0.5, 3, rows), site=np.arange(rows) % 48, stratum=np.arange(rows) % 4)
    if case.outcome == "missing" or case.question == "mean":
        frame.loc[rng.random(rows) < expit(score - 1.5), ["y", "time"]] = np.nan
    if case.design == "gaps":
        frame.loc[rng.random(rows) < 0.05, "z"] = np.nan
    return frame.assign(half=np.arange(rows) % 2).set_axis(rng.permutation(rows) + 1000)


def make_data(case: Case) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A source, and a target for the questions that have one."""
    rng = np.random.default_rng(case.seed)
    return _people(case, rng, ROWS * (1 + (case.design == "subgroups")), 0.0), _people(case, rng, ROWS // 2, 0.3)


def _options(case: Case) -> dict[str, Any]:
    from sklearn.neighbors import KNeighborsRegressor
    from sklearn.tree import DecisionTreeRegressor

    options: dict[str, Any] = {"method": case.method, "inference": case.inference}
    if case.method == "learner":
        learner = KNeighborsRegressor(20) if case.design == "plain" else DecisionTreeRegressor(min_samples_leaf=20)
        options |= {"method": ("dr", "auto")[case.seed % 2], "outcome_learner": learner}
    if case.inference == "bootstrap":
        options |= {"replicates": 100, "interval": ("normal", "percentile")[case.seed % 2]}
    outcomes: dict[str, dict[str, Any]] = {
        "odds ratio": {"scale": "odds_ratio", "family": "binomial"},
        "hazard ratio": {"scale": "hazard_ratio"},
        "missing": {"missing_outcome": "model"},
    }
    designs: dict[str, dict[str, Any]] = {
        "weights": {"weights": "w"},
        "clusters": {"cluster": "site"},
        "survey": {"weights": "w", "cluster": "site", "strata": "stratum"},
        "gaps": {"missing": "drop"},
        "trimmed": {"trim": 0.15},
        "subgroups": {"by": "half"},
    }
    return options | outcomes.get(case.outcome, {}) | designs.get(case.design, {})


def published_rows(target: pd.DataFrame) -> pd.DataFrame:
    return target.dropna()


def analyse(case: Case, source: pd.DataFrame, target: pd.DataFrame, covariates: Any) -> Any:
    outcome, options = TIMES.get(case.outcome, "y"), _options(case)
    if case.question in EFFECTS:
        return padjax.effect(source, outcome, "treat", covariates, estimand=case.question, **options)
    if case.question == "mean":
        return padjax.mean(source, outcome, covariates, **options)
    if case.question == "regression":
        return padjax.regression(source, target, outcome, ["x"], covariates, **options)
    treatment = "treat" if case.question in ("trial", "anchored") else None
    if case.question in TABLES:
        rows = published_rows(target)
        means = {"x": rows["x"].mean(), "z": rows["z"].mean(), "g": rows["g"].value_counts(normalize=True).to_dict()}
        table = padjax.Aggregate(n=len(rows), means=means, outcomes=rows)
        return padjax.transport(source, table, outcome, covariates, treatment=treatment, **options)
    return padjax.transport(source, target, outcome, covariates, treatment=treatment, **options)
