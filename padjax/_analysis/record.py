"""What a result stands on and how to repeat it: assumptions, settings and versions, as plain JSON types."""

import dataclasses
import importlib.metadata
import math
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.study import Study
from padjax._data.formulas import Terms
from padjax._version import __version__

FORMAT_VERSION = 1
"""Of `to_dict()`. Later versions may add keys, and never remove one or change its meaning."""

METHOD_NAMES = {
    "auto": "doubly robust, augmented if the data call for it",
    "dr": "doubly robust",
    "pad": "propensity-augmented doubly robust",
    "oad": "outcome-augmented doubly robust",
    "or": "outcome regression",
    "ps": "propensity weighting",
}


def to_json(value: Any) -> Any:
    """Strict JSON types. What is not finite becomes None, and what has no JSON form becomes its name."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or isinstance(value, bool | int | str):
        return None if value is pd.NA else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, pd.DataFrame):
        return to_json(value.reset_index().to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if dataclasses.is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return f"<function {getattr(value, '__name__', type(value).__name__)}>" if callable(value) else str(value)


def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "jaxopt", "numpy", "pandas", "formulaic")}
    return {"padjax": __version__, "python": platform.python_version(), **libraries}


def _written(terms: Terms | None) -> Any:
    return terms and (terms.formula or list(terms.columns))


def settings(study: Study) -> dict[str, Any]:
    """The arguments that repeat the analysis on the same data."""
    question, options, models = study.question, study.options, study.models
    chosen = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    del chosen["progress"], chosen["client"]
    chosen |= {"propensity_covariates": _written(models.propensity), "basis": _written(models.basis) or options.basis}
    target = {} if question.table is None else {"target": question.table}
    return to_json(
        {"outcome": question.outcome, "covariates": _written(models.outcome), **question.arguments, **target, **chosen}
    )


def assumptions(study: Study) -> list[str]:
    question, method = study.question, study.settings.methods[0]
    if question.function == "effect":
        first = "No hidden confounding: the covariates hold everything that affects both the treatment and the outcome."
    elif question.function == "mean" and len(question.groups) == 1:
        return ["The rows, or their clusters, are an independent sample of the population."]
    elif question.function == "mean":
        first = "Missing at random: given the covariates, whether an outcome is missing says nothing about its value."
    elif question.estimand in ("effect", "anchored"):
        first = (
            "The treatment was randomised, or unconfounded given the covariates, and the covariates hold everything "
            "that both changes its effect and differs between the populations."
        )
    else:
        first = "The covariates hold everything that both predicts the outcome and differs between the populations."
    models = {"or": "The outcome model is right.", "ps": "The propensity model is right."}
    units = "Rows" if study.options.cluster is None else "Clusters"
    found = [
        first,
        "Overlap: every kind of row in the population of interest could have been among the rows that stand for it.",
        models.get(method, "At least one of the outcome model and the propensity model is right."),
        f"{units} are independent, and one row's outcome does not depend on another's treatment or selection.",
    ]
    if question.estimand in ("anchored", "unanchored"):
        found.append("Both studies define and measure the outcome and the covariates in the same way.")
    return found
