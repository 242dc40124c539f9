"""The pool of columns for the final model: the chosen terms, and guards against what the search missed."""

import dataclasses
import enum
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from padjax import _tuning
from padjax._search.atoms import Kind, Term, split_arm
from padjax._search.stepwise import Stepwise
from padjax._search.types import SHARED

Maker = Callable[[np.ndarray | slice], np.ndarray]


class ColumnRole(enum.IntEnum):
    """Guards of one role share a prior variance."""

    GIVEN = 0  # from the user's formula
    CHOSEN = 1
    RUNNER_UP = 2
    LINE = 3
    BEND = 4
    PRODUCT = 5
    PROPENSITY = 6
    ARM_LINE = 7
    ARM_TERM = 8
    ARM_PROPENSITY = 9


class Curve(enum.Enum):
    """A guard that is no product of atoms. The first two are functions of a line, and the rest of the group's logit."""

    ABS = enum.auto()
    WAVE = enum.auto()  # an odd bend, to go with the even |z|
    LOGIT = enum.auto()
    TANH = enum.auto()
    SOFTPLUS = enum.auto()


OF_LINE: dict[Curve, Callable[[np.ndarray], np.ndarray]] = {Curve.ABS: np.abs, Curve.WAVE: lambda z: np.clip(z, -1, 1)}
OF_LOGIT: dict[Curve, Callable[[np.ndarray], np.ndarray]] = {
    Curve.LOGIT: np.asarray,
    Curve.TANH: lambda logit: np.tanh(logit / 2),
    Curve.SOFTPLUS: lambda logit: np.logaddexp(0, logit),
}


@dataclasses.dataclass(frozen=True)
class PoolColumn:
    role: ColumnRole
    make: Maker  # its values on some rows, before any arm's indicator
    arm: int = SHARED
    term: Term = ()
    is_linear: bool = False  # whether the user's own outcome model would have it
    curve: Curve | None = None


def pool(search: Stepwise, selection: Stepwise, logit: np.ndarray, given: Sequence[np.ndarray]) -> list[PoolColumn]:
    """`search` is for the outcome, and `selection` for the group, whose fitted `logit` covers all rows."""
    dictionary = search.dictionary

    def column(role: ColumnRole, term: Term, arm: int = SHARED) -> PoolColumn:
        own_arm, atoms = split_arm(term)
        make = functools.partial(dictionary.everywhere, atoms)
        return PoolColumn(role, make, arm if own_arm is None else own_arm, atoms, atoms in dictionary.lines)

    def curved(role: ColumnRole, curve: Curve, line: Term = ()) -> PoolColumn:
        function, values = (OF_LINE[curve], dictionary.everywhere(line)) if line else (OF_LOGIT[curve], logit)
        return PoolColumn(role, lambda rows: function(values[rows]), term=line, curve=curve)

    chosen = set(search.terms)
    # A covariate matters most if it is in both models, and least if it is in neither.
    in_outcome, in_group = ({atom.feature for term in one.terms for atom in term} for one in (search, selection))
    lines = sorted(dictionary.lines, key=lambda line: [line[0].feature not in used for used in (in_outcome, in_group)])

    columns = [PoolColumn(ColumnRole.GIVEN, values.__getitem__, is_linear=True) for values in given]
    columns += [column(ColumnRole.CHOSEN, term) for term in search.terms]
    columns += [column(ColumnRole.LINE, line) for line in lines if line not in chosen]
    near = [term for term in search.runners_up if term not in set(lines)]
    columns += [column(ColumnRole.RUNNER_UP, term) for term in near[: _tuning.MOST_RUNNERS_UP]]
    bent = [line for line in lines if line[0].kind == Kind.LINE][: _tuning.MOST_BENT]
    columns += [curved(ColumnRole.BEND, curve, line) for line in bent for curve in OF_LINE]
    for pair in itertools.combinations(lines[: _tuning.MOST_CROSSED], 2):
        if pair[0][0].feature != pair[1][0].feature:
            columns.append(column(ColumnRole.PRODUCT, pair[0] + pair[1]))
    propensity = [curved(ColumnRole.PROPENSITY, curve) for curve in OF_LOGIT if selection.terms]
    columns += propensity
    if dictionary.has_arms:
        differing = {split_arm(term)[1] for term in search.terms if split_arm(term)[0] is not None}
        shared = [term for term in search.terms if split_arm(term)[0] is None and term not in differing]
        columns += [column(ColumnRole.ARM_TERM, term, 1) for term in shared]
        others = [line for line in lines[: _tuning.MOST_BY_ARM] if line not in chosen and line not in differing]
        columns += [column(ColumnRole.ARM_LINE, line, 1) for line in others]
        columns += [dataclasses.replace(one, role=ColumnRole.ARM_PROPENSITY, arm=1) for one in propensity[:2]]
    return columns
