"""The full-sample fit of a study, with failures turned into sentences."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from padjax._analysis.layout import Layout, Shape, lay_out
from padjax._analysis.study import Study
from padjax._errors import EstimationError
from padjax._inference.programs import Program
from padjax._text import quote
from padjax.core._diagnostics import RowFacts, leverage, row_facts
from padjax.core._estimands import Carried, Estimand, Published
from padjax.core._resampling import Units
from padjax.core._settings import Settings
from padjax.core._transfer import Transfer, prepare
from padjax.core._types import Both, Sample, Status


class LegFit(NamedTuple):
    """What is kept of one leg's fit, as NumPy arrays over the real rows."""

    status: dict[str, Any]
    multiplier: Any  # the chosen method's
    gate: Any
    facts: RowFacts
    gates: Any


@dataclasses.dataclass(frozen=True)
class Fitted:
    study: Study
    shape: Shape
    estimand: Estimand
    units: Units
    unit_labels: np.ndarray
    values: np.ndarray
    legs: list[LegFit]
    leverage: tuple[np.ndarray, ...]


@Program
def _fit_leg(
    samples: Both[Sample],
    covariates: Both[Array] | None,
    cluster: Both[Array] | None,
    settings: Settings,
    clusters: int,
    with_leverage: bool,
) -> tuple[Transfer, Carried, LegFit, Both[Array] | None]:
    transfer = prepare(*samples, settings, covariates, cluster, clusters).linearised()
    result = transfer.evaluate(samples.map(lambda sample: sample.weights))
    chosen = result.estimates[settings.methods[0]]
    status = {method: estimate.status for method, estimate in result.estimates.items()}
    found = LegFit(status, chosen.multiplier, chosen.gate, row_facts(transfer, result), transfer.gates)
    return transfer, Carried.of(result), found, leverage(transfer, result) if with_leverage else None


@Program
def _combine(estimand: Estimand, carried: tuple[Carried, ...], weights: tuple[Array, ...]) -> Array:
    return estimand.combine(carried, weights, jnp.zeros(estimand.noise_size))


def _trim(found: LegFit, source: int, target: int) -> LegFit:
    ratio, facts = found.facts.density_ratio, found.facts
    vanishing = facts.vanishing[:source]

    def at_limit(values: Any) -> Any:
        return np.where(vanishing & (np.abs(values[:source]) < 1e-6), 0.0, values[:source])

    ratio = Both(at_limit(ratio.source), ratio.target[:target])
    facts = RowFacts(ratio, vanishing, facts.separated[:source])
    return found._replace(multiplier=at_limit(found.multiplier), facts=facts)


def _published(study: Study, layout: Layout, legs: list[LegFit]) -> Published | None:
    """A table gives no covariances, so its means take those of the source once it is weighted to match them."""
    table = study.question.table
    if table is None:
        return None
    covariance = np.zeros((len(layout.steps),) * 2)
    for leg, found in zip(study.plan.legs, legs, strict=True):
        sample, ratio = layout.samples[leg.source], found.facts.density_ratio.source
        values, weights = sample.x[: len(ratio)] / layout.steps, sample.weights[: len(ratio)] * ratio
        covariance += np.cov(values, rowvar=False, aweights=weights, ddof=0) / len(legs)
    sizes, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(np.where(sizes > 1e-9, sizes, 0.0) / table.n) @ directions.T
    return Published(root, *np.array(study.question.published))


def _check_statuses(study: Study, legs: list[LegFit]) -> dict[str, str]:
    """Raise if the chosen method failed or the groups do not overlap. Otherwise say why each other method failed."""
    failed = {}
    for overlap, found in zip(study.overlaps(), legs, strict=True):
        statuses = {method: Status(int(found.status[method])) for method in study.settings.methods}
        if Status.PROPENSITY_FAILED in statuses.values():
            overlap.check_hull(study.propensity_x or study.x)
        for method, status in statuses.items():
            fatal = method == study.settings.methods[0] or status == Status.PROPENSITY_FAILED
            if status and fatal:
                raise EstimationError(
                    f"No estimate from {overlap.source_name} for {overlap.target_name}. {status.advice}"
                )
            if status:
                failed[method] = status.advice
    return failed


def _check_scale(study: Study, values: np.ndarray) -> dict[str, str]:
    methods, scale = study.settings.methods, study.plan.scale
    if scale == "difference":
        return {}
    # A mean that is 0 or 1 in the limit arrives as one within rounding error of it.
    edge = 1e-8 * np.nanmean(np.abs(study.rows.outcome))
    need = "above 0" if scale == "ratio" else "between 0 and 1"
    for name, mean in zip(study.question.arms, values[len(methods) :], strict=False):
        if not edge < mean < (np.inf if scale == "ratio" else 1 - edge):
            shown = round(float(mean), 8) + 0.0
            raise EstimationError(
                f"The scale {quote(scale)} needs means {need}, but {quote(name)} has {shown:.4g}. Use the difference."
            )
    return {
        m: f"Its means are not {need}." for m, value in zip(methods, values, strict=False) if not np.isfinite(value)
    }


def _start_leg(study: Study, layout: Layout, leg: Both[int]) -> Any:
    samples = Both(layout.samples[leg.source], dataclasses.replace(layout.samples[leg.target], y=None))
    covariates = None if layout.covariates[0] is None else leg.map(layout.covariates.__getitem__)
    gates_use_clusters = "auto" in study.settings.methods and study.options.cluster is not None
    return _fit_leg(
        samples,
        covariates,
        leg.map(layout.units.of_row.__getitem__) if gates_use_clusters else None,
        settings=study.settings,
        clusters=len(layout.units.size) * gates_use_clusters,
        with_leverage=study.options.inference == "jackknife",
    )


def fit_study(study: Study, shape: Shape) -> Fitted:
    """Call inside `float64()`."""
    layout, settings, plan = lay_out(study, shape), study.settings, study.plan
    units, sizes = layout.units, np.bincount(study.block)
    transfers, carried, found, hats = zip(*(_start_leg(study, layout, leg) for leg in plan.legs), strict=True)
    legs = [_trim(one, *sizes[list(leg)]) for one, leg in zip(jax.device_get(found), plan.legs, strict=True)]
    failed = _check_statuses(study, legs)
    leverages = [np.zeros(rows) for rows in shape.rows]
    for leg, hat in zip(plan.legs, jax.device_get(hats), strict=True):
        for block, values in zip(leg, hat or (), strict=False):
            leverages[block] += values
    if study.question.table is not None:
        leverages[-1][:] = 0

    totals = np.bincount(plan.samples, [float(weights.sum()) for weights in units.weights])
    outcomes = tuple(sample.y for sample in layout.samples)
    estimand = Estimand(transfers, outcomes, totals, _published(study, layout, legs), plan)  # type: ignore[arg-type]
    values = np.asarray(_combine(estimand, carried, units.weights))
    if failed := _check_scale(study, values) | failed:
        study.notes.extend(
            f"The table omits {quote(method)}, which has no estimate. {why}" for method, why in failed.items()
        )
        values = np.delete(values, [settings.methods.index(method) for method in failed])
        estimand = estimand.with_methods(tuple(method for method in settings.methods if method not in failed))
    return Fitted(study, shape, estimand, units, layout.unit_labels, values, legs, tuple(leverages))
