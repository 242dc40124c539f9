"""A flag's text as a list of names or as a formula. The file's own names settle which."""

import contextlib
import csv
import dataclasses
import difflib
import re
from collections.abc import Collection, Iterable

from padjax._data.formulas import has_dot, parse_terms, refuse_unlisted_code
from padjax._errors import InputError
from padjax._files.request import tidy
from padjax._text import quote

_FORMULA_SIGN = re.compile(r"[-+*:/^~(`{|]|^\.$")


def split_list(text: str, flag: str) -> list[str]:
    """`A,B,"C, in euros"` as three items."""
    try:
        (cells,) = csv.reader([text], skipinitialspace=True)
    except csv.Error:
        raise InputError(f"{flag} must be one line of items between commas, not {quote(text)}.") from None
    items = [tidy(cell) for cell in cells]
    if not all(items):
        raise InputError(f"{flag} has an empty item in {quote(text)}. Write A,B,C with no spaces or spare commas.")
    return items


def _has_bare_comma(text: str) -> bool:
    """Whether a comma stands outside all brackets and backticks, as it never does in a formula."""
    depth = 0
    for mark in re.sub(r"`[^`]*`", "", text):
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "," and depth <= 0:
            return True
    return False


@dataclasses.dataclass(frozen=True)
class Written:
    """The value of `--covariates` or a flag like it."""

    text: str
    flag: str

    @property
    def _role(self) -> str:
        return self.flag.removeprefix("--").replace("-", " ")

    @property
    def _may_be_formula(self) -> bool:
        text = self.text.strip()
        return bool(_FORMULA_SIGN.search(text)) and not text.startswith('"') and not _has_bare_comma(text)

    @property
    def needs_every_column(self) -> bool:
        """Whether the text has a `.`, so that `candidates` cannot name the columns to read."""
        return self._may_be_formula and has_dot(self.text)

    def _formula(self, header: Collection[str] = (), exclude: Iterable[str] = ()) -> tuple[str, list[str]]:
        refuse_unlisted_code(self.text, self._role)
        terms = parse_terms(self.text, self._role, header, exclude)
        return self.text, [str(name) for name in terms.columns]

    def candidates(self) -> set[str]:
        """The columns to read, under every way of taking the text. `resolve` reports what is wrong with it."""
        names = {tidy(self.text)}
        with contextlib.suppress(InputError):
            names.update(split_list(self.text, self.flag))
        if self._may_be_formula:
            with contextlib.suppress(InputError):
                names.update(self._formula()[1])
        return names

    def resolve(self, header: Collection[str], exclude: Iterable[str] = ()) -> tuple[list[str] | str, list[str]]:
        """The argument for the Python function, and the columns that it uses. A `.` leaves out those in `exclude`."""
        if (whole := tidy(self.text)) in header:
            return [whole], [whole]
        if self._may_be_formula:
            with contextlib.suppress(InputError):
                if all(name in header for name in split_list(self.text, self.flag)):
                    return (names := split_list(self.text, self.flag)), names
            try:
                return self._formula(header, exclude)
            except InputError as error:
                near = difflib.get_close_matches(whole, header, n=1, cutoff=0.8)
                hint = f" Or did you mean the column {quote(near[0])}?" if near else ""
                raise InputError(f"{error}{hint}") from None
        names = split_list(self.text, self.flag)
        for name in names:
            near = difflib.get_close_matches(name, header, n=1, cutoff=0.8)
            if not near and re.search(r"[+*:]|\w\(", name):
                raise InputError(
                    f"{self.flag} is a list, because it has commas, and {quote(name)} is not a column. "
                    'For a formula, join all the terms with +, as in "age + I(age**2) + region".'
                )
        return names, names
