"""The rows of a printed table that bear a name."""

import difflib
import re
from collections.abc import Hashable

from padjax._baseline.cells import plain_text
from padjax._baseline.choices import setting
from padjax._baseline.opposites import contradicts
from padjax._baseline.printed import PrintedArm, Row
from padjax._baseline.unknowns import unknown_of
from padjax._baseline.words import Name, closeness, name_of
from padjax._errors import InputError
from padjax._files.request import option
from padjax._text import listing, quote, suggest

# Under "Family history", the row "Diabetes" is not about the people in the study.
_RELATIVES = re.compile(r"\b(family|parent|mother|father|maternal|paternal|partner|spouse|donor)", re.IGNORECASE)


def named(arm: PrintedArm, name: Name, least: int = 1) -> list[Row]:
    """The rows that come closest to a name, alone or after their heading."""

    def score(row: Row) -> int:
        of_others = row.heading is not None and _RELATIVES.search(row.heading.label)
        return max(closeness(name, row.full_name), 0 if of_others else closeness(name, row.name))

    scores = {row: score(row) for row in arm.rows}
    best = max([least, *scores.values()])
    return [row for row, score in scores.items() if score == best]


def labelled(arm: PrintedArm, label: str) -> list[Row]:
    """The rows that the user means by a label, with those such as "Mean (SD)" under them."""
    wanted = plain_text(label).casefold()
    rows = [row for row in arm.rows if wanted in (plain_text(row.label).casefold(), plain_text(row.path).casefold())]
    rows += [row for row in arm.rows if row.heading in rows and not row.name.words]
    rows = rows or named(arm, name_of(label), least=2)
    if not rows:
        advice = suggest(label, (row.title for row in arm.rows))
        raise InputError(f"{option('rows')} gives {quote(label)}, but the table {arm.file} has no such row. {advice}")
    return rows


def several(arm: PrintedArm, key: Hashable, rows: list[Row]) -> InputError:
    """The error for rows that fit equally well."""
    labels = [row.title for row in rows]
    labels = labels if len(set(labels)) == len(labels) else [row.path for row in rows]
    distinct = len(set(labels)) > 1
    advice = f"Choose one, as in {setting('rows', key, labels[0])}." if distinct else "Rename all but one."
    return InputError(f"The table {arm.file} has more than one row for {quote(key)}: {listing(labels)}. {advice}")


def absent(arm: PrintedArm, name: Hashable) -> InputError:
    """The error for a covariate that no row names. It offers the likeliest row, which is never taken unasked."""
    column = name_of(str(name), False)
    ours = " ".join(column.words)

    def likeness(row: Row) -> float:
        theirs = [" ".join(row.name.words), *row.name.words]
        return max(difflib.SequenceMatcher(None, ours, words).ratio() for words in theirs)

    alike = [row for row in arm.rows if likeness(row) >= 0.6 and not unknown_of(row.label)]
    agreeing = [row for row in alike if not contradicts(column, row.label)]
    start = f"The table {arm.file} has no row for the covariate {quote(name)}."
    if agreeing:
        near = max(agreeing, key=likeness)
        return InputError(
            f"{start} If {quote(near.label)} is the same thing in the same units, set "
            f"{setting('rows', name, near.label)}."
        )
    if opposed := [row for row in alike if row.text is not None]:
        near = max(opposed, key=likeness)
        return InputError(
            f"{start} If {quote(near.label)} counts everyone for whom it is 0, set "
            f"{setting('rows', f'{name}[0]', near.label)}."
        )
    labels = listing((row.label for row in arm.rows if row.name.words), 12)
    return InputError(
        f"{start} Leave it out, or name its row with {setting('rows', name, 'LABEL')}. There are {labels}."
    )
