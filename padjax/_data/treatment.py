"""Choosing the treated and control rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._errors import InputError
from padjax._text import listing, quote, suggest
from padjax._values import as_labels, meaning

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
        options = "treated= (--treated)" if len(shown) == 2 else "treated= and control= (--treated, --control)"
        raise InputError(f"The treatment {name} has the levels {levels}. Say which to compare with {options}.")
    if chosen[0] == chosen[1]:
        raise InputError(f"treated and control are both {quote(treated)}. Choose two of {listing(labels.levels)}.")
    arm = [chosen.index(key) if key in chosen else OTHER for key in meanings]
    return Arms(np.array([*arm, MISSING])[labels.codes], shown[chosen[0]], shown[chosen[1]])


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
