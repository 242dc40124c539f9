"""Labels that stand for people with no known value."""

import functools
import re
from typing import NamedTuple

from padjax._baseline.cells import plain_text
from padjax._baseline.words import Words, name_of, without_filler

_SURELY = (
    r"missing(?:ness)?|unk|n-?miss|nan|(?-i:NA|na)|n ?[/.] ?a|no (?:data|information|record|result|answer)s?"
    r"|(?:not|non|un|in)[ -]?(?:known|reported|recorded|available|stated|done|evaluable|evaluated|assessed|assessable"
    r"|tested|measured|collected|documented|provided|obtained|disclosed|answered|asked|examined|staged|graded)"
    r"|(?:could not|cannot|unable to) be (?:evaluated|assessed|determined)|do(?:n.t| not) know"
    r"|(?:prefer(?:red|s)? not|declined|refused) to (?:say|answer|state|report|disclose)"
)
# These are also real levels: a stroke's cause may be undetermined, and NE may be a region.
_PERHAPS = (
    r"(?:not |un)(?:applicable|performed|specified|determined|classified|classifiable)|indeterminate|inconclusive"
    r"|declined|refused|n[/.]?[dekr]"
)
_UNKNOWN = re.compile(rf"\b(?:(?P<surely>{_SURELY})|{_PERHAPS})\b", re.IGNORECASE)
_ALTERNATIVE = r" ?(?:/|\bor\b|\band\b) ?"
_PADDING = {
    "data",
    "value",
    "values",
    "information",
    "result",
    "results",
    "test",
    "for",
    "on",
    "with",
    "n",
    "no",
    "<",
    ">",
}


class Unknown(NamedTuple):
    subject: Words  # what is unknown, if the label says, as "Smoking status unknown" does
    leads: bool  # whether the label starts with the word for unknown
    is_sure: bool  # whether that word means nothing else


@functools.lru_cache(maxsize=4096)
def unknown_of(label: str) -> Unknown | None:
    """How a label says that a value is unknown, or None if it does not."""
    text = plain_text(label)
    found = _UNKNOWN.search(text)
    if not found or name_of(label).unit:
        return None
    before, after = text[: found.start()], text[found.end() :]
    if re.search(rf"{_ALTERNATIVE}$", before):  # "Other or unknown" holds people whose value is known
        return None
    rest = before if re.match(rf"\.?(?:{_ALTERNATIVE}| ?\()", after) else f"{before} {_UNKNOWN.sub('', after)}"
    subject = tuple(word for word in without_filler(name_of(rest).words) if word not in _PADDING)
    if subject and not found["surely"]:  # "Indeterminate colitis"
        return None
    return Unknown(subject, leads=not re.search(r"\w", before), is_sure=bool(found["surely"]))
