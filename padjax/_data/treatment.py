"""Choosing the treated and control rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._errors import InputError
from padjax._text import listing, quote, suggest
from padjax._values import Labels, as_labels, meaning

MISSING, OTHER = -1, -2


class Arms(NamedTuple):
    codes: np.ndarray
    control: Any
    treated: Any


def choose_arms(column: pd.Series, treated: Any, control: Any) -> Arms:
    labels, stored = as_labels(column), column.attrs.get("codes", {})
    meanings = [meaning(level) for level in labels.levels]
    shown = dict(zip(meanings, labels.levels, strict=True))
    by_code = {float(stored[level]): key for key, level in shown.items() if level in stored}
    name, levels = quote(column.name), labels.with_sizes()
    if len(shown) < 2:
        found = f"only the level {levels}" if shown else "no values"
        raise InputError(f"The treatment {name} has {found}, so one group is empty. Two groups are needed.")

    def find(wanted: Any, option: str) -> Any:
        key = meaning(wanted)
        if key in shown or key in by_code:
            return key if key in shown else by_code[key]
        raise InputError(
            f"{option} is {quote(wanted)}, but no row of the treatment {name} has that level, so the group is empty. "
            + suggest(wanted, labels.levels)
        )

    chosen = [None if v is None else find(v, option) for option, v in (("control", control), ("treated", treated))]
    if chosen == [None, None] and {0.0, 1.0} in (set(shown), set(by_code)) and len(shown) == 2:
        chosen = [find(0, "control"), find(1, "treated")]
    elif len(shown) == 2 and chosen.count(None) == 1:
        (rest,) = set(shown) - set(chosen)
        chosen[chosen.index(None)] = rest
    if chosen.count(None) == 1:
        needed = "treated" if treated is None else "control"
        raise InputError(
            f"The treatment {name} has the levels {levels}, so it needs both treated= and control=. "
            f"Add {needed}= (--{needed})."
        )
    if None in chosen:
        options = "treated= (--treated)" + " and control= (--control)" * (len(shown) > 2)
        every = " To compare them all, use `compare`." * (len(shown) > 2)
        raise InputError(f"The treatment {name} has the levels {levels}. Say which to compare with {options}.{every}")
    if chosen[0] == chosen[1]:
        raise InputError(f"treated and control are both {quote(treated)}. Choose two of {listing(labels.levels)}.")
    arm = [chosen.index(key) if key in chosen else OTHER for key in meanings]
    return Arms(np.array([*arm, MISSING])[labels.codes], shown[chosen[0]], shown[chosen[1]])


def read_arms(column: pd.Series, used: np.ndarray, notes: list[str]) -> Labels:
    """The arm of each row in use. Levels with one meaning, such as 1 and "1", are one arm."""
    labels = as_labels(column)
    shown = {meaning(labels.levels[code]): labels.levels[code] for code in np.unique(labels.codes[used])}
    if lost := [level for level in labels.levels if meaning(level) not in shown]:
        notes.append(f"Every row with {listing(lost)} in {quote(column.name)} was left out, so there is no such arm.")
    place = {key: at for at, key in enumerate(shown)}
    return Labels(
        np.array([place.get(meaning(one), MISSING) for one in labels.levels])[labels.codes[used]], [*shown.values()]
    )


def find_level(column: pd.Series, levels: list[Any], wanted: Any, option: str) -> int:
    """The place of the level that a user names, by its label or by its code in a file."""
    stored = column.attrs.get("codes", {})
    for known in (list(map(meaning, levels)), [stored.get(level) for level in levels]):
        if meaning(wanted) in known:
            return known.index(meaning(wanted))
    raise InputError(
        f"{option} is {quote(wanted)}, but no row of the treatment {quote(column.name)} has that level. "
        + suggest(wanted, levels)
    )


def read_binary(column: pd.Series, role: str, advice: str = "") -> tuple[np.ndarray, list[Any]]:
    """A column of 0/1, booleans or yes/no as 0, 1 and -1 for missing, and what it calls 0 and 1."""
    labels, stored = as_labels(column), column.attrs.get("codes", {})
    values = [own if isinstance(own := meaning(level), float) else stored.get(level) for level in labels.levels]
    if not set(values) <= {0, 1}:
        many = len(set(map(meaning, labels.levels))) > 2
        raise InputError(
            f"The {role} {quote(column.name)} must be 0/1, booleans or yes/no, but it has "
            f"{f'{len(values):,} values: ' * many}{labels.with_sizes()}. Recode it as 0 and 1. {advice * many}".strip()
        )
    shown = dict(zip(values, labels.levels, strict=True))
    return np.array([*values, MISSING], int)[labels.codes], [shown.get(value, value) for value in (0, 1)]


def check_published_arms(column: pd.Series, control: Any) -> None:
    """An anchored comparison takes the source's control and one other arm. No option chooses among published arms."""
    labels, stored = as_labels(column), column.attrs.get("codes", {})
    found = f"In the published outcomes, the treatment {quote(column.name)} has {labels.with_sizes() or 'no values'}"
    if len(labels.levels) < 2:
        raise InputError(
            f"{found}, and an anchored comparison needs two arms. Add the other arm's rows. To compare with one arm "
            "(unanchored), pass one arm of the source and no treatment."
        )
    if not any(meaning(control) in (meaning(level), stored.get(level)) for level in labels.levels):
        raise InputError(
            f"{found}, and none is the source's control, {quote(control)}. Give the arm that both trials share the "
            "same label in both, and make it the control."
        )
    if len(labels.levels) > 2:
        raise InputError(
            f"{found}, which is {len(labels.levels):,} arms. Keep only the rows of the shared control, "
            f"{quote(control)}, and of the one arm to compare with."
        )
