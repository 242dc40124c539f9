"""The search from start to end."""

from collections.abc import Sequence

import numpy as np

from padjax._search import canonical, guards
from padjax._search.atoms import Dictionary, find_knots
from padjax._search.directions import find_index, linear_index
from padjax._search.glm import Outcome, standardise_rows
from padjax._search.guards import Role
from padjax._search.overlap import unmatched_rows
from padjax._search.shrinkage import Model
from padjax._search.stepwise import Effort, Stepwise
from padjax._search.text import term_text
from padjax._search.types import LINKS, SHARED, LearntTerm, Link, Sieve, Variable

_WIDTH = 126
_ROUNDS = 14
_BALANCE_RIDGE = 2000.0


def search(
    variables: Sequence[Variable],
    y: np.ndarray,
    weights: np.ndarray,
    group: np.ndarray,
    link: Link,
    *,
    cluster: np.ndarray | None = None,
    lines: tuple[np.ndarray, Sequence[str]] | None = None,
) -> Sieve:
    """Learn the columns and ridges of the sieve's fit."""
    y, labels = np.asarray(y, float), np.asarray(group).astype(np.intp)
    weights = np.asarray(weights, float) / np.mean(weights)
    seen = ~np.isnan(y)
    two_arms = bool(seen.all())
    signature = canonical.outcome_signature(y, weights)
    reverse = two_arms and canonical.arms_are_reversed(labels, weights, signature)
    group = 1 - labels if reverse else labels
    features = canonical.features(variables, weights, signature + group * np.exp(-1))
    order = canonical.shuffled_rows([signature, group, weights, *(feature.values for feature in features)])
    size = int(np.clip(600_000 / (len(features) + 1), 6_000, 30_000))
    rows, stands_for = canonical.subsample(order, 2 * group + (signature > 0), size)
    sampled = weights[rows] * stands_for
    knots = [find_knots(feature.values[rows]) if feature.levels is None else np.zeros(0) for feature in features]
    clusters = None if cluster is None else np.asarray(cluster)[rows]
    inside = group[rows]
    balanced = sampled * (np.bincount(inside) / np.bincount(inside, sampled))[inside]

    breadth = min(12 + 4 * len(features), 100)
    selection = Stepwise(
        Dictionary(features, knots, rows),
        Outcome(inside.astype(float), balanced, LINKS["binomial"], clusters),
        np.ones((1, len(rows))),
        Effort(
            rounds=2 if len(features) < 8 else 4,
            steps=6,
            parents=breadth // 2,
            shortlist=breadth // 2,
            most_terms=40,
            markup=1.3,
        ),
    )
    selection.start()
    indices = [linear_index(selection)]
    selection.run()
    logit = _predictor(selection, len(y)) - np.log(inside.mean() / (1 - inside.mean()))

    known = seen[rows]
    given = [] if lines is None else list(np.asarray(lines[0], float).T)
    fixed = np.array([np.ones(len(rows)), *([inside] if two_arms else []), *(values[rows] for values in given)])[
        :, known
    ]
    outcome = Outcome(y[rows][known], balanced[known], link, None if clusters is None else clusters[known])
    standardise_rows(fixed[1:], outcome.weights)
    dictionary = Dictionary(features, knots, rows[known], group if two_arms else None)
    width = max(_WIDTH if len(y) < 200_000 else 78, len(dictionary.lines) + 40)
    most = min(width - 36, int(known.sum()) // 8)
    found = Stepwise(dictionary, outcome, fixed, Effort(_ROUNDS, 12, 2 * breadth, breadth, most, not two_arms))
    found.start()
    for known_index in filter(None, indices):
        dictionary.add(known_index)
    found.bend()
    if index := find_index(found):
        dictionary.add(index)
    found.run()
    features, knots = dictionary.features, dictionary.knots

    pool = guards.pool(found, selection, logit, given)
    scale_up = seen.sum() / known.sum()
    model = Model(pool, rows, balanced, inside, known, outcome, found, scale_up)
    kept = model.keep(width + len(given))
    columns = np.empty((len(kept), len(y)))
    for row, place in zip(columns, kept, strict=True):
        row[:] = canonical.standardised(pool[place].make(slice(None)), weights)[0]
    arm = model.arm[kept]
    arm = np.where(reverse & (arm != SHARED), 1 - arm, arm)
    chosen = np.flatnonzero(model.role[kept] == Role.CHOSEN)
    gains = model.gains[kept][chosen]
    terms = [
        LearntTerm(
            term_text(pool[kept[place]].term, features, knots), int(arm[place]), float(gain / gains.sum()), int(place)
        )
        for place, gain in zip(chosen, gains, strict=True)
    ]
    smaller = np.bincount(group[seen]).min()
    balance = (_BALANCE_RIDGE + model.ridge[kept] / found.fit.curvature.mean()) / smaller
    extra = {source ^ reverse: model.extra_variance(source, kept) for source in range(1 + two_arms)}
    return Sieve(
        columns.T,
        arm,
        model.ridge[kept],
        balance,
        tuple(sorted(terms, key=lambda term: -term.importance)),
        extra,
        unmatched_rows(features, logit, group),
        labels,
    )


def _predictor(found: Stepwise, count: int) -> np.ndarray:
    """A search's fitted predictor on all rows."""
    raw = found.dictionary.columns(found.terms)
    total = np.full(count, found.fit.coefficients[0])
    for term, values, coefficient in zip(found.terms, raw, found.fit.coefficients[1:], strict=True):
        _, centre, scale = canonical.standardised(values, found.outcome.weights)
        total += coefficient / scale * (guards.term_values(found.dictionary, term, slice(None)) - centre)
    return total
