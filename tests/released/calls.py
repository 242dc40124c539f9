"""The calls whose answers in a366d34 are stored. Change none of them: the answers belong to these inputs."""

import dataclasses
import functools
import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import padjax
from padjax import core

GATED = "gated"
"""The method that replays what a366d34 called "auto"."""

COVARIATES = ["age", "dose", "smoker"]
ROWS = 400


def _expit(logit):
    return 1 / (1 + np.exp(-logit))


@functools.cache
def source():
    """`RandomState` promises the same stream in every version of NumPy."""
    rng = np.random.RandomState(0)
    z, dose, smoker = rng.normal(size=ROWS), rng.normal(size=ROWS), (rng.uniform(size=ROWS) < 0.4).astype(int)
    chance, noise = rng.uniform(size=ROWS), rng.normal(size=ROWS)
    score, bend = 0.5 * z - 0.4 * dose + 0.4 * smoker - 0.2, np.abs(z) - 0.8
    treat = (chance < _expit(score)).astype(int)
    line = 1 + 0.6 * z + 0.4 * dose - 0.5 * smoker
    frame = pd.DataFrame({"age": 50 + 10 * z, "dose": dose, "smoker": smoker, "treat": treat})
    # A logit that is linear in the covariates fits `treat`, and not these two.
    frame["treat_bent"] = (chance < _expit(score - 3.0 * bend)).astype(int)
    frame["treat_curved"] = (chance < _expit(score - 0.7 * bend)).astype(int)
    frame["y"] = line + 0.3 * treat + noise
    frame["y_line"] = line + noise
    frame["y_curved"] = line + 0.24 * z**2 + noise
    frame["y_bent"] = line + 1.5 * z**2 + noise
    frame["event"] = (rng.uniform(size=ROWS) < _expit(line - 1.2 + 0.4 * treat)).astype(int)
    frame["visits"] = rng.poisson(np.exp(0.4 * line + 0.2 * treat))
    frame["answer"] = frame.y.where(treat == 0)
    frame["arm"] = np.where(treat == 1, "new", np.where(rng.uniform(size=ROWS) < 0.85, "usual", "none"))
    frame["dose_seen"] = frame.dose.where(np.arange(ROWS) % 50 > 0)
    frame["habit"] = np.where(smoker == 1, "smokes", "never")
    frame["zone"] = np.where(rng.uniform(size=ROWS) < 0.5, "east", "west")
    return frame.assign(w=rng.uniform(0.5, 2.5, ROWS), site=rng.randint(0, 60, ROWS))


@functools.cache
def target():
    rng = np.random.RandomState(1)
    columns = {"age": rng.normal(52, 8, 200), "dose": rng.normal(0.2, 0.9, 200), "smoker": rng.binomial(1, 0.5, 200)}
    return pd.DataFrame(columns).assign(w=rng.uniform(0.5, 2.5, 200))


def effect(outcome="y", treatment="treat", covariates=COVARIATES, **options):
    return functools.partial(padjax.effect, source(), outcome, treatment, covariates, **options)


def transport(outcome="y", to=None, **options):
    return functools.partial(padjax.transport, source(), to or target(), outcome, COVARIATES, **options)


def mean(**options):
    return functools.partial(padjax.mean, source(), "answer", COVARIATES, **options)


def table(**figures):
    return padjax.Aggregate(n=300, means={"age": 52.0, "dose": 0.2, "smoker": 0.45}, **figures)


def own_basis(frame):
    return np.column_stack([frame, np.sin(frame.dose), np.cos(frame.age / 10), frame.dose**3, frame.dose * frame.smoker,
                            np.log(frame.age), np.tanh(frame.dose)])  # fmt: skip


PROBIT = padjax.Family(jax.scipy.special.ndtr, lambda mean: mean * (1 - mean))
SANDWICH, BOOTSTRAP = {"inference": "sandwich"}, {"inference": "bootstrap", "replicates": 60}

GATED_ANALYSES = {
    "gate shut": effect("event"),
    "gate open": effect("y_line", "treat_bent"),
    "gate partly open": effect("y_line", "treat_curved"),
    "gate partly shut by the outcome's test": effect("y_curved", "treat_bent"),
    "gate shut by the outcome's test": effect("y_bent", "treat_bent"),
    "gated with weights and clusters": effect("y_line", "treat_bent", estimand="atc", weights="w", cluster="site"),
    "gated ate": effect("event", "treat_bent", estimand="ate", family="binomial", scale="ratio", **BOOTSTRAP),
}
OUTCOME_MODEL_FITS = ("gate shut", "gate open", "gate partly open", "gated with weights and clusters", "gated ate")
"""The test of the outcome model has p ≥ 0.05 in these, so the default method must keep their estimates."""

ANALYSES = {
    "att": effect(method="dr", level=0.9),
    "three arms": effect("y", "arm", "age + dose_seen + C(habit)", treated="new", control="usual", missing="drop",
                         method="dr"),
    "by": effect(method="dr", by="zone"),
    "by with shared clusters": effect(method="or", by="zone", weights="w", cluster="site", **SANDWICH),
    "atc": effect("event", estimand="atc", method="pad", family="binomial", propensity="logit", scale="odds_ratio",
                  **SANDWICH),
    "ate": effect(estimand="ate", method="ps", propensity="probit", propensity_covariates=["age", "dose"], weights="w",
                  **SANDWICH),
    "oad": effect("visits", method="oad", family="poisson", basis="spline", scale="ratio", **BOOTSTRAP,
                  resample="smooth", interval="percentile", seed=7),
    "own family and basis": effect("event", method="pad", family=PROBIT, basis=own_basis, inference="none"),
    "transport": transport(method="pad", basis="quadratic", variance="loglinear", weights="w", inference="none"),
    "transport a trial": transport(treatment="treat", method="dr", weights="w", cluster="site", **BOOTSTRAP),
    "unanchored": transport("event", table(sds={"age": 9.0}, outcome_mean=0.4), scale="odds_ratio"),
    "anchored": transport("y", table(effect=0.2, effect_se=0.15), treatment="treat", method="dr", **SANDWICH),
    "mean": mean(method="dr", weights="w", cluster="site"),
}  # fmt: skip
SENSITIVITIES = {
    "att": [{}, {"cf_y": 0.1, "cf_d": 0.05, "rho": 0.5, "null": 0.1}, {"benchmark": "dose", "strength": 0.5}],
    "gate open": [{}],
}

CHECKPOINTED = {
    "design": "G3",
    "n": 200,
    "replications": 32,
    "methods": ("auto", "pad"),
    "inference": "none",
    "seed": 3,
}
SIMULATE = "simulate L1 --n 200 --replications 8 --methods dr,or --replicates 20 --seed 5 --json"


def records(frame):
    return json.loads(frame.reset_index().to_json(orient="records", double_precision=15))


def answer(name, **options):
    """All that a user can read from one analysis, in JSON types."""
    fit = (ANALYSES | GATED_ANALYSES)[name](**options)
    figures = {"to_dict": fit.to_dict(), "table": records(fit.table()), "weights": fit.weights.iloc[::7].tolist()}
    if isinstance(fit, padjax.Subgroups):
        return figures | {"p_value": fit.p_value}
    figures |= {key: getattr(fit, key) for key in ("estimate", "se", "ci", "p_value", "df", "ess", "method")}
    figures["df"] = None if fit.df == np.inf else fit.df
    figures["balance"] = records(fit.balance())
    figures["sensitivity"] = [dataclasses.asdict(fit.sensitivity(**given)) for given in SENSITIVITIES.get(name, [])]
    return json.loads(json.dumps(figures))


def _samples():
    frame = source()
    x = frame[COVARIATES].to_numpy(float)
    basis, y, weights = own_basis(frame[COVARIATES]), frame.y_line.to_numpy(), frame.w.to_numpy()
    treated = frame.treat_bent.to_numpy() == 1
    return (
        core.Sample(x[~treated], y[~treated], basis[~treated], weights[~treated]),
        core.Sample(x[treated], None, basis[treated], weights[treated]),
    )


CORE_ESTIMATORS = ("or_", "ps", "dr", "pad", "oad", "auto")


def core_fit(name):
    with jax.enable_x64():
        fit = getattr(core, name)(*_samples())
        rows = {key: np.asarray(getattr(fit, key))[::7].tolist() for key in ("weights", "density_ratio", "fitted")}
        return {"mean": float(fit.mean), "status": int(fit.status), "gate": float(fit.gate), **rows}


def core_bootstrap(resample):
    with jax.enable_x64():
        means = core.bootstrap(core.dr, *_samples(), key=jax.random.key(2), replicates=12, resample=resample)
        return {"mean": jnp.asarray(means).tolist()}


def study(checkpoint):
    table = padjax.simulate(**CHECKPOINTED, checkpoint=checkpoint)
    return {"table": records(table), "attrs": table.attrs}


def command_line(arguments):
    environment = os.environ | {"PADJAX_CACHE_DIR": "", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    command = [sys.executable, "-m", "padjax", *arguments.split()]
    return subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", check=True).stdout
