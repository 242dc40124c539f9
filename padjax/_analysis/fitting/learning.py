"""Running the sieve's search on a study's rows."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax import _search, _tuning
from padjax._analysis.fitting.legs import take_rows
from padjax._analysis.planning.study import Study
from padjax._data.design import Covariate
from padjax._data.variables import part_design
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Estimator
from padjax._engine.transfer import Transfer, unwhitened_transfer
from padjax._engine.types import Both, Sample
from padjax._methods import tree_check
from padjax._methods.learnt import links_of, ridge_columns, ridge_of
from padjax._search.rows import SearchRows
from padjax._search.types import NO_OFFSETS

_ROWS_PER_BASIS_COLUMN = 10  # of the source, for `basis="sieve"`


class Learnt(NamedTuple):
    """A search, as one leg sees it. The masks are over the search's rows."""

    sieve: _search.Sieve  # without its columns
    # Those, after two intercepts and before room for the check's, which so need no copy. An effect's legs share them.
    with_room: Both[np.ndarray]
    blocks: Both[int]
    source: int  # the source's group in the search
    masks: Both[np.ndarray]
    pooled: bool  # whether the target's outcomes were searched too
    weights: Both[np.ndarray]

    @property
    def x(self) -> Both[np.ndarray]:
        return self.with_room.map(lambda columns: columns[:, : -tree_check.COLUMNS])

    @property
    def unmatched(self) -> np.ndarray:
        """A mask over the target's rows."""
        return self.sieve.unmatched(self.source)[self.masks.target]

    @property
    def unmatched_share(self) -> float:
        return float(np.average(self.unmatched, weights=self.weights.target))

    @property
    def log_density_ratio(self) -> Both[np.ndarray]:
        return self.masks.map(self.sieve.log_density_ratio(self.source).__getitem__)

    def propensity_columns(self, study: Study) -> Both[np.ndarray]:
        design = study.propensity_x or study.x
        return self.blocks.map(lambda block: take_rows(design.values, study.block == block))

    def with_logit(self, study: Study) -> Both[np.ndarray]:
        """The linear propensity model's columns, and then the search's logit.

        The search finds bends, but drops weak covariates. A model on both misses neither.
        """
        return Both(*map(np.column_stack, zip(self.propensity_columns(study), self.log_density_ratio, strict=True)))

    def basis(self) -> Both[np.ndarray]:
        """The learnt terms and then the guards, as far as the source's rows allow."""
        terms = [term.column for term in self.sieve.terms]
        order = list(dict.fromkeys([*terms, *range(len(self.sieve.arm))]))
        chosen = order[: len(self.weights.source) // _ROWS_PER_BASIS_COLUMN]
        return self.x.map(lambda x: x[:, 2:].take(chosen, axis=1))


def has_enough_rows(study: Study) -> bool:
    return all(np.sum(study.block == leg.source) >= _tuning.LEAST_ROWS for leg in study.plan.legs)


def _in_rows(variable: Covariate, rows: np.ndarray) -> _search.Variable:
    values, label = variable.values[rows], str(*variable.sources) if variable.is_column else variable.text
    if not variable.has_levels:
        return _search.Variable(variable.text, values.to_numpy(float), label=label)
    codes, levels = pd.factorize(values)
    return _search.Variable(variable.text, codes, tuple(levels), label)


class _Searched(NamedTuple):
    """The rows of two blocks, as the search takes them."""

    variables: list[_search.Variable]
    y: np.ndarray
    weights: np.ndarray
    group: np.ndarray
    cluster: np.ndarray | None
    lines: tuple[np.ndarray, list[str]] | None

    @classmethod
    def of(cls, study: Study, blocks: Both[int], pooled: bool) -> "_Searched":
        rows = np.isin(study.block, blocks)
        group, cluster = study.block[rows] == blocks.target, study.rows.cluster[rows]
        if cluster.max() >= 0:  # one sample may have clusters where the other has none
            cluster = np.where(cluster >= 0, cluster, cluster.max() + 1 + np.arange(len(cluster)))
        # The design has lost its repeated and constant columns, so those change nothing.
        design = study.covariates
        variables, terms = part_design(design, study.rows.covariates)
        return cls(
            [_in_rows(variable, rows) for variable in variables],
            study.rows.outcome[rows] if pooled else np.where(group, np.nan, study.rows.outcome[rows]),
            study.weights[rows],
            group.astype(int),
            cluster if cluster.max() >= 0 else None,
            (design.values[:, terms][rows], [design.names[at] for at in terms]) if terms else None,
        )


def _search_blocks(study: Study, blocks: Both[int], pooled: bool) -> _search.Sieve:
    variables, y, weights, group, cluster, lines = _Searched.of(study, blocks, pooled)
    return _search.search(variables, y, weights, group, links_of(study.settings.family), cluster=cluster, lines=lines)


def search_rows(study: Study, learnt: Learnt) -> SearchRows:
    """The rows of a search in canonical form once more, since a sieve is too large to keep them."""
    blocks = Both(*reversed(learnt.blocks)) if learnt.source else learnt.blocks
    variables, y, weights, group, cluster, _ = _Searched.of(study, blocks, learnt.pooled)
    return SearchRows.of(variables, y, weights, group, cluster, NO_OFFSETS, links_of(study.settings.family).outcome)


def learn(study: Study) -> list[Learnt]:
    """A search for each leg. Two arms that both have outcomes are searched once, together."""
    searches: dict[Both[int], tuple[_search.Sieve, dict[int, np.ndarray]]] = {}
    legs, pooled = [], study.question.function == "effect"
    for leg in study.plan.legs:
        blocks, block = Both(*sorted(leg)) if pooled else leg, study.block[np.isin(study.block, leg)]
        if blocks not in searches:
            found = _search_blocks(study, blocks, pooled)
            x = {own: ridge_columns(found, block == own, tree_check.COLUMNS) for own in blocks}
            searches[blocks] = dataclasses.replace(found, columns=np.empty((0, 0))), x
        (sieve, x), weights = searches[blocks], leg.map(study.sampling.weights.__getitem__)
        masks = leg.map(block.__eq__)
        legs.append(Learnt(sieve, leg.map(x.__getitem__), leg, blocks.index(leg.source), masks, pooled, weights))
    return legs


def sieve_transfer(study: Study, learnt: Learnt, method: Estimator, **given: Any) -> Transfer:
    """`given` are working models that stand in for the sieve's."""
    y, weights = learnt.blocks.map(lambda block: study.rows.outcome[study.block == block]), learnt.weights
    y = y if learnt.pooled else y._replace(target=None)
    # A tilt's population comes from the linear propensity model, whatever the method.
    for_tilt = Both(None, None) if study.plan.tilt is None else learnt.propensity_columns(study)
    samples = Both(*(Sample(learnt.x[side], y[side], None, weights[side], for_tilt[side]) for side in (0, 1)))
    searched = np.concatenate(weights) if learnt.pooled else weights.source
    ridge = ridge_of(learnt.sieve, learnt.source, weights.source.sum() / searched.mean())
    given = study.assigned(learnt.blocks, is_linear=False) | ridge.models | given
    with eagerly():
        return unwhitened_transfer(samples, study.settings.only([method]), **given)
