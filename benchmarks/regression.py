"""A transported regression's bias, coverage and PAD's gain, coefficient by coefficient; and the test of modifiers."""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import padjax
from benchmarks.common import machine, print_table

Formula = Callable[[np.ndarray], np.ndarray]
"""From three covariates, one to a row, to a value for each column."""

COVARIATES, PREDICTORS = ["x1", "x2", "x3"], ["x1", "x2"]
MEANS: dict[str, Formula] = {"gaussian": np.asarray, "binomial": expit, "poisson": np.exp}
_ROOT = np.linalg.cholesky(0.3 ** np.abs(np.arange(3)[:, None] - np.arange(3)))
_TRUTH_ROWS = 1_000_000


def steep(x: np.ndarray) -> np.ndarray:
    """The logit of being a source row in the paper's G1. The weights have a very heavy tail."""
    return x[0] - 2 * x[1] + x[2]


def gentle(x: np.ndarray) -> np.ndarray:
    return steep(x) / 3


def kinked(x: np.ndarray) -> np.ndarray:
    """That of G3, for which the propensity model is wrong."""
    return 4 + x[0] + x[1] + x[2] - 1.5 * np.abs(x[0]) - 1.5 * np.abs(x[1]) - np.abs(x[2])


def linear(x: np.ndarray) -> np.ndarray:
    return 0.5 * x[0] + 0.5 * x[1] + x[2]


def bent(x: np.ndarray) -> np.ndarray:
    """That of H1, for which the outcome model is badly wrong."""
    return 0.5 * x[0] + 0.5 * x[1] ** 2 + 0.3 * x[0] * x[2]


class Case(NamedTuple):
    selection: Formula
    predictor: Formula
    family: str = "gaussian"

    def mean(self, x: np.ndarray) -> np.ndarray:
        return MEANS[self.family](self.predictor(x) / (2 if self.family == "poisson" else 1))

    def covariates(self, rng: np.random.Generator, rows: int, in_source: bool) -> np.ndarray:
        kept = np.empty((3, 0))
        while kept.shape[1] < rows:
            x = _ROOT @ rng.normal(size=(3, rows))
            kept = np.hstack([kept, x[:, (rng.random(rows) < expit(self.selection(x))) == in_source]])
        return kept[:, :rows]

    def draw(self, rng: np.random.Generator, rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        source, target = (self.covariates(rng, rows, in_source) for in_source in (True, False))
        mean = self.mean(source)
        noise: dict[str, Callable[..., Any]] = {
            "gaussian": rng.normal,
            "binomial": functools.partial(rng.binomial, 1),
            "poisson": rng.poisson,
        }
        frames = [pd.DataFrame(x.T, columns=COVARIATES) for x in (source, target)]
        return frames[0].assign(y=noise[self.family](mean)), frames[1]

    def truth(self) -> np.ndarray:
        """By statsmodels, from the true means of many target rows."""
        x = self.covariates(np.random.default_rng(0), _TRUTH_ROWS, False)
        family = getattr(sm.families, self.family.title())()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return sm.GLM(self.mean(x), sm.add_constant(x[:2].T), family).fit().params


CASES = {
    "both right": Case(gentle, linear),
    "outcome wrong": Case(gentle, bent),
    "propensity wrong": Case(kinked, linear),
    "logistic, outcome wrong": Case(gentle, bent, "binomial"),
    "logistic, propensity wrong": Case(kinked, linear, "binomial"),
    "Poisson, propensity wrong": Case(kinked, linear, "poisson"),
    "both wrong": Case(kinked, bent),
    "steep, both right": Case(steep, linear),
    "steep, outcome wrong": Case(steep, bent),
}


_STANDARD = " + ".join(f"{x} + exp(-0.3 * {x}) + abs({x}) + I({x}**2)" for x in COVARIATES)
VARIANTS: dict[str, dict[str, Any]] = {"crossed": {"method": "pad", "basis": f"({_STANDARD}) * (I(x1) + I(x2))"}}
"""PAD on the standard basis's terms, and their products with each predictor."""


def replicate(case: Case, rows: int, number: int, methods: list[str], inference: str) -> dict[str, np.ndarray]:
    """Each method's table of coefficients. One with no estimate is absent."""
    source, target = case.draw(np.random.default_rng([rows, number]), rows)
    tables: dict[str, np.ndarray] = {}
    for method in methods:
        options: dict[str, Any] = {"method": method, "family": case.family, "inference": inference, "progress": False}
        try:
            fit = padjax.regression(source, target, "y", PREDICTORS, COVARIATES, **options | VARIANTS.get(method, {}))
        except padjax.EstimationError:
            continue
        for name, table in fit.table().groupby(level="method"):
            tables.setdefault(method if name == fit.method else name, table.to_numpy(float, na_value=np.nan))
    return tables


def _each(values: np.ndarray, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def study(name: str, rows: int, replications: int, methods: list[str], inference: str) -> list[list[object]]:
    truth = CASES[name].truth()
    runs = [replicate(CASES[name], rows, number, methods, inference) for number in range(replications)]
    lines: list[list[object]] = []
    for method in dict.fromkeys(["or", "ps", "dr", *methods]):
        solved = [run for run in runs if method in run and "dr" in run]
        tables, robust = (np.array([run[one] for run in solved]) for one in (method, "dr"))
        errors = tables[..., 0] - truth
        gain = np.mean((robust[..., 0] - truth) ** 2, axis=0) / np.mean(errors**2, axis=0)
        covers = np.mean((tables[..., 2] <= truth) & (truth <= tables[..., 3]), axis=0)
        figures = [_each(errors.mean(axis=0), 3), _each(errors.std(axis=0), 3), _each(gain, 2)]
        lines.append([name, method, len(solved), *figures, "" if inference == "none" else _each(covers, 3)])
    return lines


def modifiers_study(rows: int, replications: int, slope: float, estimand: str, method: str) -> list[object]:
    """The effect is 1 + slope · x1, so those are its coefficients in every population."""
    truth, covers, rejects = np.array([1.0, slope, 0.0]), [], []
    for number in range(replications):
        rng = np.random.default_rng([rows, number])
        x = _ROOT @ rng.normal(size=(3, rows))
        treated = rng.random(rows) < expit(gentle(x))
        y = bent(x) + treated * (1 + slope * x[0]) + rng.normal(size=rows)
        data = pd.DataFrame(x.T, columns=COVARIATES).assign(y=y, treated=treated)
        fit = padjax.effect(
            data, "y", "treated", COVARIATES, modifiers=PREDICTORS, estimand=estimand, method=method, progress=False
        )
        table = fit.coefficients()
        covers.append((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
        rejects.append(fit.to_dict()["heterogeneity"]["p_value"] < 0.05)
    return [estimand, method, slope, _each(np.mean(covers, axis=0), 3), f"{np.mean(rejects):.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1000, help="in each sample, or in all for modifiers")
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--methods", nargs="+", default=["pad", "auto"], help="padjax's, or crossed")
    parser.add_argument("--inference", default="jackknife")
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES, metavar="CASE")
    parser.add_argument("--modifiers", action="store_true", help="study effect(..., modifiers=) instead")
    given = parser.parse_args()
    print(f"{machine()}\n{given.rows} rows, {given.replications} replications. Figures: the intercept, x1, x2.\n")
    if given.modifiers:
        settings = [(0.0, "att"), (0.0, "ate"), (0.25, "ate")]
        lines = [
            modifiers_study(given.rows, given.replications, slope, estimand, method)
            for method in given.methods
            for slope, estimand in settings
        ]
        return print_table(["estimand", "method", "slope", "coverage", "the joint test rejects"], lines)
    for name in given.cases:
        lines = study(name, given.rows, given.replications, given.methods, given.inference)
        print_table(["case", "method", "solved", "bias", "SD", "DR's MSE / its own", "coverage"], lines)
    return None


if __name__ == "__main__":
    main()
