"""One cell of a printed table, taken apart. What its numbers mean is decided elsewhere."""

import functools
import html
import re
import unicodedata
from typing import Literal, NamedTuple

MARKS = "*†‡§¶‖∥ªº¹²³\u2070-\u2079\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9b-\u1dbf"
# Beside the signs above: Pandoc's and HTML's superscripts, and a small letter that was pasted without its style.
_FOOTNOTE = re.compile(rf"[{MARKS}]+(?:,[{MARKS}]+)*|\^[\w,]{{1,3}}\^|<sup>.*?</sup>|(?<=[)\]])\s?\^?[a-h](?:,[a-h])*$")
_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "‒": "-", "≥": ">=", "⩾": ">=", "≤": "<=", "⩽": "<="})

_NUMBER = r"-?(?:\d+(?:[.,]\d+| \d{3}(?!\d))*|\.\d+)"
_INTERVAL = rf"(?P<low>{_NUMBER})%? ?(?:-|—|to|[,;] |;|~) ?(?P<high>{_NUMBER})%?"
_ALSO_RANGE = rf"(?:[;,] (?:range )?{_NUMBER} ?(?:-|to) ?{_NUMBER})?"  # as in 61 (54-68; 33-85). It is never used
# Other ways to write 145/250 (58%) and 145 (58%).
_REWRITTEN = {
    re.compile(rf"({_NUMBER}) ?%? ?\((\d[\d,]* ?/ ?\d[\d,]*)\)"): r"\2 (\1%)",
    re.compile(r"(\d[\d,]*),? (\d{1,2}(?:\.\d+)?|100\.0) ?%"): r"\1 (\2%)",
}
_CELL = re.compile(
    rf"(?P<first>{_NUMBER}) ?(?P<percent>%)?(?: ?(?:/|of) ?(?P<total>{_NUMBER}))? ?"
    rf"(?:± ?(?P<spread>{_NUMBER}) ?%?"
    rf"|[(\[] ?(?P<word>± ?|SD[ :=]*)?(?P<below>< ?)?(?P<second>{_NUMBER}) ?(?P<second_percent>%)?{_ALSO_RANGE} ?[)\]]"
    rf"|(?P<bracket>[(\[]) ?(?P<kind>IQR|range)?[ :=,]*{_INTERVAL}{_ALSO_RANGE} ?[)\]])?"
    # A range or a size may follow, and is never used.
    rf"(?:(?:(?<=[)\]])|(?(spread)|(?!)))[ ;,]*(?:[(\[][^()\[\]]*[)\]]|n ?= ?\d+))?",
    re.IGNORECASE,
)

Shape = Literal["bare", "fraction", "pair", "plus_minus", "interval"]


class Cell(NamedTuple):
    """The numbers of a cell as text, since the decimal mark depends on the other cells."""

    shape: Shape
    first: str
    second: str = ""  # in brackets or after ±; or an interval's low end
    third: str = ""  # a fraction's denominator, or an interval's high end
    first_percent: bool = False
    second_percent: bool = False
    second_below: bool = False  # as in 1 (<1%)
    square: bool = False
    word: str = ""  # SD, IQR or range, where the cell itself says so


def plain_text(text: str) -> str:
    """Text without footnote marks or markup, in one spelling of each sign."""
    text = _FOOTNOTE.sub(
        "", re.sub(r"<br ?/?>|</?(?:b|i|em|strong)>|\\(?=\W)|^__|__$", " ", html.unescape(text)).strip()
    )
    text = re.sub(r"(?<=\d)[·∙⋅•](?=\d)", ".", unicodedata.normalize("NFKC", text)).translate(_SIGNS)
    return " ".join(re.sub(r"\+/?-", "±", text).split())


def _usual_form(text: str) -> str:
    return next((found.expand(usual) for form, usual in _REWRITTEN.items() if (found := form.fullmatch(text))), text)


@functools.lru_cache(maxsize=4096)
def parse_cell(text: str) -> Cell | None:
    """The figures in a cell, or None if it holds anything else."""
    found = _CELL.fullmatch(_usual_form(plain_text(text))) if len(text) < 100 else None
    if not found:
        return None
    cell = Cell("bare", found["first"], first_percent=bool(found["percent"]))
    if found["second"]:
        cell = cell._replace(
            shape="plus_minus" if found["word"] else "pair",
            second=found["second"],
            second_percent=bool(found["second_percent"]),
            second_below=bool(found["below"]),
            word="SD" if (found["word"] or "±")[0] != "±" else "",
        )
    elif found["spread"]:
        cell = cell._replace(shape="plus_minus", second=found["spread"])
    elif found["low"]:
        square, word = found["bracket"] == "[", found["kind"] or ""
        cell = cell._replace(shape="interval", second=found["low"], third=found["high"], square=square, word=word)
    if found["total"]:
        return cell._replace(shape="fraction", third=found["total"]) if cell.shape in ("bare", "pair") else None
    return cell


def is_compound(text: str) -> bool:
    """Whether a cell holds two figures, as a summary does and one person's value does not."""
    cell = parse_cell(text) if re.search(r"[(\[±+]", text) else None
    return cell is not None and bool(cell.second)


def whole(text: str) -> int | None:
    """A number of people. It has no decimals, so any mark before three digits groups thousands."""
    if re.fullmatch(r"\d{1,12}|[1-9]\d{0,2}(?:[., ]\d{3}){1,3}", text):
        return int(re.sub(r"\D", "", text))
    return None
