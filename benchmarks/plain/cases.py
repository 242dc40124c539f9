"""Seeded combinations of options, and awkward made-up data for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.plain.analysis import CONTROL, TARGET, TREATED, Analysis
from benchmarks.plain.units import NO_CLUSTER

COVARIATES = ["age", "x", "g"]
TILTED, TABLES = ("ato", "atm"), ("unanchored", "anchored")
EFFECTS = ("att", "atc", "ate", *TILTED)
GROUPS = {
    **dict.fromkeys((*EFFECTS, "mean"), (CONTROL, TREATED)),
    **dict.fromkeys(("transport", "regression", "unanchored"), (CONTROL, TARGET)),
    **dict.fromkeys(("trial", "anchored"), (CONTROL, TREATED, TARGET)),
}
_PADDING_STEPS = (256, 512, 1024, 4096)
_REPLICATE_WEIGHTS = 40


@dataclass(frozen=True)
class Case(Analysis):
    """An analysis, and how to make its data. `method` may also be "gated" or "auto"."""

    sizes: tuple[tuple[int, ...], ...] = ((100, 80),)  # for each subgroup, the rows in each of the question's GROUPS
    outcome: str = "number"  # or "count", "event" or "rare event"
    levels: str = "even"  # of `g`; or "rare", or "controls only" for a level that no other group has
    weights: bool = False
    clusters: str | None = None  # "nested" in the groups, or "spanning" the source's
    design: str | None = None  # "strata", "fpc", "strata and fpc" or "replicates"
    data_seed: int = 0
    made_by: str = "groups"  # a key of MAKERS


Chosen = dict[str, Any]


def _kinds_of_levels(chosen: Chosen) -> Sequence[str]:
    only_controls_are_carried = chosen["question"] in ("att", "mean", "transport", "unanchored")
    return ["even", "even", "rare"] + ["controls only"] * only_controls_are_carried


def _scales(chosen: Chosen) -> Sequence[str]:
    if chosen["question"] in ("mean", "transport", "regression") or chosen["outcome"] == "number":
        return ["difference"]
    return ["difference", "ratio"] + ["odds_ratio"] * (chosen["outcome"] != "count")


def _families(chosen: Chosen) -> Sequence[str]:
    if chosen["question"] in TABLES or chosen["outcome"] == "number":
        return ["gaussian"]
    natural = "poisson" if chosen["outcome"] == "count" else "binomial"
    return [natural, natural, natural, "gaussian", "poisson"]


def _variances(chosen: Chosen) -> Sequence[str]:
    # A level that the outcome model fits exactly has a log-linear variance of 0, where PAD is not defined.
    defined = chosen["levels"] == "even" and chosen["outcome"] != "rare event"
    return ["family", "loglinear"] if chosen["method"] == "pad" and defined else ["family"]


def _rows_only(chosen: Chosen, *values: Any) -> list[Any]:
    return [] if chosen["question"] in TABLES else list(values)


def _methods(chosen: Chosen) -> Sequence[str]:
    if chosen["question"] in (*TILTED, "regression"):
        return ["or", "ps", "dr"]
    return ["or", "ps", "dr", *_rows_only(chosen, "pad", "oad", "gated", "auto")]


def _propensities(chosen: Chosen) -> Sequence[str]:
    if chosen["question"] in TILTED:
        return ["logit", "logit", "probit"]
    return ["balance"] + _rows_only(chosen, "logit", "probit") * (chosen["method"] != "oad")


def _effects_only(chosen: Chosen, *values: Any) -> list[Any]:
    return list(values) if chosen["question"] in EFFECTS else []


def _designs(chosen: Chosen) -> Sequence[str | None]:
    if chosen["resample"] == "smooth":
        return [None]
    can_replicate = chosen["inference"] != "bootstrap" and chosen["weights"] and not chosen["clusters"]
    return [None] * 4 + ["strata", "fpc", "strata and fpc"] + ["replicates"] * 4 * can_replicate


CHOICES: dict[str, Callable[[Chosen], Sequence[Any]]] = {
    "question": lambda chosen: ["att", "atc", "ate", *GROUPS],
    "outcome": lambda chosen: ["number", "count", "event", "rare event"],
    "levels": _kinds_of_levels,
    "scale": _scales,
    "method": _methods,
    "family": _families,
    "variance": _variances,
    "propensity": _propensities,
    "propensity_covariates": lambda chosen: [None, None, None, *_rows_only(chosen, ("x", "g"))],
    "basis": lambda chosen: ["standard"] + ["quadratic", "spline"] * (chosen["method"] in ("pad", "oad")),
    "inference": lambda chosen: ["jackknife", "sandwich", *_rows_only(chosen, "bootstrap")],
    "resample": lambda chosen: ["rows", "smooth"] if chosen["inference"] == "bootstrap" else ["rows"],
    "replicates": lambda chosen: [100] if chosen["inference"] == "bootstrap" else [1000],
    "seed": lambda chosen: range(1000) if chosen["inference"] == "bootstrap" else [0],
    "weights": lambda chosen: [False, True],
    "clusters": lambda chosen: [None, None, "nested", "spanning"],
    "design": _designs,
    "trim": lambda chosen: [None] * 5 + _effects_only(chosen, 0.1, "optimal"),
    "missing": lambda chosen: ["raise"] * 4 + _rows_only(chosen, "indicator") * (chosen["question"] != "regression"),
    "missing_outcome": lambda chosen: [None] * 3 + _effects_only(chosen, "model"),
    "coefficient": lambda chosen: range(3 if chosen["question"] == "regression" else 1),
    "data_seed": lambda chosen: range(10**6),
}
"""The values that each field of a `Case` can take, given those above it. To cover a new option, add its line."""


def _draw_sizes(rng: np.random.RandomState, question: str) -> tuple[tuple[int, ...], ...]:
    """Small groups, mostly with one that is next to a padding step. A second subgroup has the sizes crossed."""
    sizes = rng.randint(40, 100, len(GROUPS[question]))
    if rng.uniform() < 0.7:
        step = rng.choice(_PADDING_STEPS, p=[0.45, 0.3, 0.2, 0.05])
        sizes[rng.randint(len(sizes))] = step + rng.randint(-1, 2)
    subgroups = [sizes, sizes[::-1], rng.randint(40, 300, len(sizes))]
    count = rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15]) if question in EFFECTS else 1
    return tuple(tuple(one.tolist()) for one in subgroups[:count])


def draw_case(seed: int, number: int) -> Case:
    rng, chosen = np.random.RandomState([seed, number]), Chosen()
    for name, choices in CHOICES.items():
        values = choices(chosen)
        chosen[name] = values[rng.randint(len(values))]
    return Case(**chosen, sizes=_draw_sizes(rng, chosen["question"]))


def _levels(rng: np.random.RandomState, kind: str, group: int, size: int) -> np.ndarray:
    if kind == "even":
        return rng.choice(list("abc"), size)
    levels = rng.choice(list("ab"), size)
    if kind == "rare" or group == CONTROL:
        levels[: rng.randint(2, 6)] = "c"
    return levels


def _outcomes(rng: np.random.RandomState, kind: str, signal: np.ndarray) -> np.ndarray:
    if kind == "number":
        return 3 + signal + rng.normal(size=len(signal))
    if kind == "count":
        return rng.poisson(np.exp(0.5 + signal / 2))
    return rng.uniform(size=len(signal)) < expit(signal - (2.8 if kind == "rare event" else 0.4))


def _one_group(rng: np.random.RandomState, case: Case, group: int, size: int) -> pd.DataFrame:
    """The groups differ by a shift, so a logit fits and the gate is mostly shut. No outcome model is quite right."""
    shift = 0.15 if case.trim is None else 0.6
    z, x = rng.normal(shift * group, 1, size), rng.normal(-shift * group, 1, size)
    g = _levels(rng, case.levels, group, size)
    signal = 0.5 * z - 0.4 * x + 0.2 * np.abs(z) + 0.3 * (g == "b") + 0.4 * (group == TREATED)
    unseen = group == TARGET or (case.question == "mean" and group == TREATED)
    y = np.nan if unseen else _outcomes(rng, case.outcome, signal).astype(float)
    return pd.DataFrame({"age": 50 + 12 * z, "x": x, "g": g, "y": y, "group": group})


def _clusters(rng: np.random.RandomState, kind: str | None, group: np.ndarray) -> np.ndarray:
    """Labels count up as they first appear, so that sorting them and meeting them give the same order."""
    if kind is None:
        return np.full(len(group), NO_CLUSTER)
    label = rng.randint(rng.choice([25, 60, 300]), size=len(group))
    if kind == "nested":
        return pd.factorize(3 * label + group)[0]
    return np.where(group == TARGET, NO_CLUSTER, pd.factorize(np.where(group == TARGET, NO_CLUSTER, label))[0])


def _with_gaps(rng: np.random.RandomState, case: Case, frame: pd.DataFrame) -> pd.DataFrame:
    if case.missing_outcome:
        frame["y"] = frame["y"].mask(rng.uniform(size=len(frame)) < expit(0.3 * frame["x"] - 1.5))
    if case.missing == "indicator":
        # A basis would depend on the number that fills a gap, which is padjax's own choice.
        for name in ["g"] if case.method in ("pad", "oad") else ["x", "g"]:
            frame[name] = frame[name].mask(rng.uniform(size=len(frame)) < 0.15)
    return frame


def _with_design(rng: np.random.RandomState, case: Case, frame: pd.DataFrame) -> pd.DataFrame:
    """Cluster numbers start again in each stratum. The target is a survey too, unless the clusters are "spanning"."""
    assert case.design is not None
    in_target, columns = frame["group"] == TARGET, dict[str, Any]()
    if case.design == "replicates":
        columns = {f"rw{number}": frame["w"] * rng.poisson(1, len(frame)) for number in range(_REPLICATE_WEIGHTS)}
    unit = frame["cluster"].where(frame["cluster"] != NO_CLUSTER, np.arange(len(frame)) + len(frame))
    stratum = pd.Series(0, frame.index)
    if "strata" in case.design:
        place = unit.groupby(in_target).rank(method="dense").astype(int)
        stratum = columns["stratum"] = np.minimum(place % 7, 3)
        if case.clusters:
            restarted = unit.groupby(stratum).rank(method="dense").astype(int)
            frame["cluster"] = restarted.where(frame["cluster"] != NO_CLUSTER, NO_CLUSTER)
    if "fpc" in case.design:
        columns["fpc"] = (unit.groupby([in_target, stratum]).transform("nunique") * (1.5 + stratum)).round()
    has_none = in_target & (case.clusters == "spanning" or case.question in TABLES)
    return frame.join(pd.DataFrame(columns, dtype=float).mask(has_none, axis=0))


def _from_groups(case: Case) -> pd.DataFrame:
    rng = np.random.RandomState(case.data_seed)
    parts = [
        _one_group(rng, case, group, size).assign(subgroup=subgroup)
        for subgroup, sizes in enumerate(case.sizes)
        for group, size in zip(GROUPS[case.question], sizes, strict=True)
    ]
    frame = pd.concat(parts).sample(frac=1, random_state=rng).reset_index(drop=True)
    group = frame["group"].to_numpy()
    # The target's weights are on another scale than the source's.
    weights = rng.lognormal(0, 0.5, len(frame)) * np.where(group == TARGET, 40, 3) if case.weights else 1.0
    frame = _with_gaps(rng, case, frame.assign(w=weights, cluster=_clusters(rng, case.clusters, group)))
    return _with_design(rng, case, frame) if case.design else frame


def _few_events(case: Case) -> pd.DataFrame:
    """150 people, 6% of whom have an event, so that a level often has none and the logit's root is at infinity."""
    rng, size = np.random.default_rng(0), 150
    frame = pd.DataFrame(
        {"age": rng.integers(20, 80, size), "x": rng.normal(size=size), "g": rng.choice(list("abc"), size)}
    )
    frame["unused"] = rng.integers(0, 2, size)
    frame["group"] = (rng.random(size) < expit(0.02 * (frame.age - 50) + 0.5 * frame.x - 0.4)).astype(int)
    events = np.random.default_rng(case.data_seed).random(size) < 0.06
    return frame.assign(y=events.astype(float), subgroup=0, w=1.0, cluster=NO_CLUSTER)


MAKERS: dict[str, Callable[[Case], pd.DataFrame]] = {"groups": _from_groups, "few events": _few_events}


def make_data(case: Case) -> pd.DataFrame:
    """The covariates, `y`, `group`, `subgroup`, `w`, `cluster` and any columns of a design."""
    return MAKERS[case.made_by](case)
