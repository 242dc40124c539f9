"""Data sets with a known effect on the treated, and the answers of the default and of its peers on them."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import padjax

_BOOSTING: dict[str, Any] = {"learning_rate": 0.05, "n_jobs": 1, "verbose": -1, "random_state": 0}


class Setting(NamedTuple):
    number: int
    frame: pd.DataFrame  # the covariates, the treatment t and the outcome y
    truth: float  # the effect on these treated rows, which is what the competitions scored
    family: str = "gaussian"

    @property
    def covariates(self) -> list[str]:
        return list(self.frame.columns.drop(["t", "y"]))

    @property
    def matrix(self) -> np.ndarray:
        return pd.get_dummies(self.frame[self.covariates], drop_first=True).to_numpy(float)


Contender = Callable[[Setting], tuple[float, float, float]]
"""From a setting to an estimate and the ends of its 95% interval."""


def settings(folder: Path, suite: str) -> Iterator[Setting]:
    x, draws = (pd.read_csv(folder / f"{suite}_{part}.csv.gz") for part in ("x", "draws"))
    truths = pd.read_csv(folder / "acic_truth.csv")
    for number, truth in truths.loc[truths.suite == suite, ["setting", "sample_att"]].itertuples(index=False):
        yield Setting(number, x.assign(t=draws[f"t{number}"], y=draws[f"y{number}"]), truth)


def _propensity_learner() -> Any:
    from lightgbm import LGBMClassifier

    return LGBMClassifier(n_estimators=100, num_leaves=8, **_BOOSTING)


def cut_to_binary(setting: Setting) -> Setting:
    """The controls, with the outcome cut at its median and a treatment that does nothing.

    The files hold no counterfactuals, so the real treatment's effect on a cut outcome is unknown. This one's is 0, and
    it is drawn from a model of the real one, so it is confounded in the same way.
    """
    x, is_control = setting.matrix, setting.frame.t.to_numpy() == 0
    chance = _propensity_learner().fit(x, ~is_control).booster_.predict(x[is_control])
    controls, rng = setting.frame[is_control], np.random.default_rng(setting.number)
    frame = controls.assign(t=rng.binomial(1, chance), y=(controls.y > controls.y.median()).astype(int))
    return Setting(setting.number, frame, 0.0, "binomial")


def _friedman(x: np.ndarray) -> np.ndarray:
    u = expit(1.7 * x)
    return (10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4] - 14.4) / 4.9


_SURFACES: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    _friedman,
    lambda x: 1.4 * np.sin([0.7, 0.5, -0.5, 0.4] @ x[:4]) + 0.3 * x[4],
    lambda x: 3 * np.exp(-np.sum((x[:3] - 0.5) ** 2, axis=0) / 3) - 1.2 + 0.3 * x[3],
    lambda x: np.sin(x[0]) * np.cos(x[1]) + np.tanh(x[2] * x[3]) + np.sqrt(1 + x[0] ** 2 + x[4] ** 2) - 1.6,
    lambda x: 0.45 * np.cos(1.2 * x + 0.3 * np.arange(10)[:, None]).sum(axis=0),
)


def smooth_setting(number: int, family: str, rows: int = 2000) -> Setting:
    """Ten correlated normal covariates, a curved propensity, and one of five smooth surfaces in turn."""
    rng = np.random.default_rng(number)
    x = (rng.normal(size=(10, rows)) + 0.5 * rng.normal(size=rows)) / np.sqrt(1.25)
    bends = 0.3 * x[0] * x[1] + 0.25 * (x[3] ** 2 - 1) + 0.3 * np.sin(1.5 * x[4])
    t = rng.binomial(1, expit([0.7, 0.5, -0.4] @ x[:3] + bends - 0.4))
    predictors = _SURFACES[number % len(_SURFACES)](x) + np.outer([0, 1], 0.4 + 0.3 * np.tanh(x[0]))
    means = {"gaussian": predictors, "binomial": expit(1.5 * predictors), "poisson": np.exp(0.7 * predictors + 0.3)}
    untreated, treated = means[family]
    mean = np.where(t, treated, untreated)
    if family == "gaussian":
        y = rng.normal(mean, 0.5)
    else:
        y = rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)
    frame = pd.DataFrame(x.T).add_prefix("x").assign(t=t, y=y)
    return Setting(number, frame, float(np.mean((treated - untreated)[t == 1])), family)


def default(setting: Setting, **changes: Any) -> tuple[float, float, float]:
    options: dict[str, Any] = {"family": setting.family, "conditional": True, "progress": False} | changes
    with warnings.catch_warnings(action="ignore"):
        fit = padjax.effect(setting.frame, "y", "t", setting.covariates, estimand="att", **options)
    assert fit.ci is not None
    return fit.estimate, *fit.ci


def doubleml(setting: Setting) -> tuple[float, float, float]:
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor

    outcome = (LGBMClassifier if setting.family == "binomial" else LGBMRegressor)(n_estimators=200, **_BOOSTING)
    np.random.seed(setting.number)  # DoubleML draws its folds from the global generator
    with warnings.catch_warnings(action="ignore"):
        data = DoubleMLData.from_arrays(setting.matrix, setting.frame.y.to_numpy(), setting.frame.t.to_numpy())
        fit = DoubleMLIRM(data, outcome, _propensity_learner(), n_folds=5, score="ATTE").fit()
    return fit.coef[0], *fit.confint().iloc[0]


def bart(setting: Setting) -> tuple[float, float, float]:
    """stochtree's BART at its defaults, with the treatment and an estimated propensity among the covariates."""
    from stochtree import BARTModel

    x, t = setting.matrix, setting.frame.t.to_numpy()
    seen = np.column_stack([x, _propensity_learner().fit(x, t).booster_.predict(x), t])
    treated, model = seen[t == 1], BARTModel()
    untreated = np.column_stack([treated[:, :-1], np.zeros(len(treated))])
    options = {"random_seed": int(setting.number), "num_threads": 1}
    with warnings.catch_warnings(action="ignore"):
        model.sample(
            seen, setting.frame.y.to_numpy(float), X_test=np.vstack([treated, untreated]), general_params=options
        )
    effects = np.subtract(*np.split(model.y_hat_test, 2)).mean(axis=0)
    return effects.mean(), *np.quantile(effects, [0.025, 0.975])


def answers(contender: Contender, suite: Sequence[Setting]) -> pd.DataFrame:
    """A row for each setting, with its CPU seconds on all threads. A refusal has no estimate."""
    rows = {}
    for setting in suite:
        start = time.process_time()
        try:
            answer = contender(setting)
        except padjax.PadjaxError:
            answer = (np.nan, np.nan, np.nan)
        rows[setting.number] = (*answer, time.process_time() - start)
    return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "ci_low", "ci_high", "seconds"])
