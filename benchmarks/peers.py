"""One job that padjax and its peers can all do: the AIPW ATE, with a logit propensity and linear outcome models.

Each function takes a frame of outcome, treatment and covariates, imports only its own library, and returns the
estimate and its standard error. `python -m benchmarks.peers NAME FILE` runs one on a CSV file in a new process.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd


def _arrays(data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariates are standardised, which every peer's optimiser prefers."""
    values = data.to_numpy()
    x = values[:, 2:]
    return values[:, 0], values[:, 1].astype(int), np.column_stack([np.ones(len(x)), (x - x.mean(0)) / x.std(0)])


def padjax_dr(data: pd.DataFrame) -> tuple[float, float]:
    import padjax

    options: dict[str, Any] = {"estimand": "ate", "method": "dr", "propensity": "logit", "inference": "sandwich"}
    fit = padjax.effect(data, data.columns[0], data.columns[1], list(data.columns[2:]), **options)
    return fit.estimate, fit.se


def statsmodels(data: pd.DataFrame) -> tuple[float, float]:
    from statsmodels.discrete.discrete_model import Logit
    from statsmodels.regression.linear_model import OLS
    from statsmodels.treatment.treatment_effects import TreatmentEffect

    y, treated, x = _arrays(data)
    found = TreatmentEffect(OLS(y, x), treated, results_select=Logit(treated, x).fit(disp=False)).aipw()
    return found.effect[0], found.sd[0]


def doubleml(data: pd.DataFrame) -> tuple[float, float]:
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LinearRegression, LogisticRegression

    y, treated, x = _arrays(data)
    logit = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8)
    model = DoubleMLIRM(
        DoubleMLData.from_arrays(x[:, 1:], y, treated), LinearRegression(), logit, draw_sample_splitting=False
    )
    # One fit with no cross-fitting is its fastest setting, and the one that gives the same answer.
    model.set_sample_splitting((np.arange(len(y)), np.arange(len(y))))
    model.fit()
    return model.coef[0], model.se[0]


def delicatessen(data: pd.DataFrame) -> tuple[float, float]:
    from delicatessen import MEstimator
    from delicatessen.estimating_equations import ee_aipw

    y, treated, x = _arrays(data)
    seen, all_treated, none_treated = (np.hstack([x, x * arm]) for arm in (treated[:, None], 1, 0))
    start = [0.0, y.mean(), y.mean(), *np.zeros(3 * x.shape[1])]
    model = MEstimator(
        lambda theta: ee_aipw(theta, y, treated, x, seen, all_treated, none_treated, force_continuous=True), start
    )
    model.estimate(solver="hybr")
    return model.theta[0], np.sqrt(model.variance[0, 0])


if __name__ == "__main__":
    print(*globals()[sys.argv[1]](pd.read_csv(sys.argv[2])))
