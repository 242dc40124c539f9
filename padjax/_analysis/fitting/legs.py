"""One leg's full-sample fit, in NumPy."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from padjax import _methods
from padjax._analysis.planning.study import Study
from padjax._data.design import DesignMatrix
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Estimate, Estimator, Evidence, Models
from padjax._engine.transfer import Transfer, linear_transfer, row_weights_of
from padjax._engine.types import Both, Sample, Status


class Answer(NamedTuple):
    """One method's fit to one leg."""

    method: Estimator
    transfer: Transfer
    models: Models
    estimate: Estimate
    tests: Any  # of the working models, if the method makes any

    @property
    def status(self) -> Status:
        return Status(int(self.estimate.status))

    @property
    def gate(self) -> float:
        return float(self.estimate.gate)

    @property
    def in_replicates(self) -> Estimator:
        """The simplest estimator that gives the same replicates."""
        return self.method.when_shut if self.method.when_shut and self.gate == 0 else self.method


def replicate_methods(methods: Iterable[Estimator]) -> list[Estimator]:
    """Each once and in a fixed order, so that every choice among the same methods shares one program."""
    order = list(_methods.HOMES)
    return sorted(set(methods), key=lambda method: order.index(method.name))


def take_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The masked rows of a matrix that is in column order. Turning it in blocks keeps the work in cache."""
    rows = np.flatnonzero(rows)
    taken = np.empty((len(rows), values.shape[1]))
    for start in range(0, len(rows), 2048):
        taken[start : start + 2048] = values.T[:, rows[start : start + 2048]].T
    return taken


def block_sample(study: Study, block: int) -> Sample:
    members = study.block == block

    def matrix(design: DesignMatrix | None) -> np.ndarray | None:
        return None if design is None else take_rows(design.values, members)

    y = study.rows.outcome[members[: len(study.rows)]]
    return Sample(matrix(study.x), y, matrix(study.basis), study.weights[members], matrix(study.propensity_x))


def leg_samples(study: Study, leg: Both[int]) -> Both[Sample]:
    target = dataclasses.replace(block_sample(study, leg.target), y=None)
    return Both(block_sample(study, leg.source), study.question.target.sample(target, study.x))


def _evidence(study: Study, leg: Both[int], samples: Both[Sample]) -> Evidence:
    covariates = samples.map(lambda sample: sample.x)
    if study.propensity_x is not None:
        covariates = leg.map(lambda block: take_rows(study.covariates.values, study.block == block))
    if study.options["cluster"] is None or study.question.target.table is not None:
        return Evidence(covariates)
    return Evidence(covariates, leg.map(study.sampling.unit.__getitem__), len(study.sampling))


def solve(transfer: Transfer, weights: Both[np.ndarray], evidence: Evidence | None = None) -> dict[str, Answer]:
    """Each of the transfer's methods on the full sample."""
    with eagerly():
        transfer, models = transfer.solved(weights, evidence or Evidence(Both(None, None)))
        results = zip(transfer.settings.methods, transfer.estimates(models), transfer.prepared, strict=True)
        return {method.name: Answer(method, transfer, models, estimate, own.tests) for method, estimate, own in results}


def fit_linear(study: Study, leg: Both[int], more_basis: Both[np.ndarray] | None = None) -> dict[str, Answer]:
    """Each of the study's methods that stands on linear working models."""
    samples = leg_samples(study, leg)
    if more_basis is not None:
        wider = (np.hstack([sample.basis, more]) for sample, more in zip(samples, more_basis, strict=True))
        samples = Both(*(dataclasses.replace(sample, basis=z) for sample, z in zip(samples, wider, strict=True)))
    methods = study.settings.methods[1:] if study.method.learnt or study.learners else study.settings.methods
    if not methods:
        return {}
    with eagerly():
        transfer = linear_transfer(samples, study.settings.only(methods), **study.assigned(leg))
    return solve(transfer, row_weights_of(samples), _evidence(study, leg, samples))
