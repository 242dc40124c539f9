"""When a printed label and a column's name say the same thing."""

import functools
import re
from typing import NamedTuple

from padjax._baseline.cells import plain_text

# "n (%)" in its spellings. A bare "No (%)" is left alone, because it may be the level No.
COUNT = re.compile(
    r"(?:\b(?:n|no\.|number|count|freq\w*)|(?<=\W)no|^no(?= ?\(%\) \w))(?: of \w+)?(?: ?/ ?(?:total )?(?:n|no\.?)?)?"
    r" ?[(\[,] ?%[)\]]?|\bn ?/ ?n\b|\bno\.?/total(?: no\.?)?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"% ?\(n\)|\bn ?= ?[\d, ]+|\b(?:means?|medians?|average|geometric|s\.?d|std|sem?|iqr|interquartile|range|q[13]|"
    r"standard (?:deviation|error)|min(?:imum)?\W+max(?:imum)?|95% ci|percent(?:age)?|proportion|"
    r"25th\W+75th(?: percentiles?)?)\b|^no\.$|[%±]",
    re.IGNORECASE,
)
_TOKEN = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+|[<>]=?|(?<=\d)-(?=\d)|\+|-$")
_PARTS = re.compile(r"[,;()\[\]—]| - ")
_UNITS = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), "y"),
    **dict.fromkeys(("mo", "mos", "month", "months"), "mo"),
    **dict.fromkeys(("wk", "wks", "week", "weeks"), "wk"),
    **dict.fromkeys(("d", "day", "days"), "d"),
    **dict.fromkeys(("l", "liter", "litre"), "l"),
    **dict.fromkeys(("lb", "lbs"), "lb"),
    **{unit: unit for unit in re.split(" ", "kg g mg μg ng pg m cm mm hg ml dl μl mol mmol μmol umol nmol pmol meq")},
    **{unit: unit for unit in re.split(" ", "u iu h min bpm beats cells mmhg kgm mgdl gdl mmoll usd eur gbp points")},
}
# Words that papers add to a name without changing what is measured.
_FILLER = re.compile(
    "at|of|the|in|baseline|bl|entry|study|randomi[sz]ation|enroll?ment|screening|status|score|level|group|category|"
    "cat|class|performance|ps|geographic(al)?|body|disease|mellitus|history|number|patients|participants"
)
_SEXES = {"men": "male", "man": "male", "males": "male", "women": "female", "woman": "female", "females": "female"}
# Spellings of one thing, in any study.
_SYNONYMS = {
    "bodyweight": "body weight",
    "previous": "prior",
    "ex(?=.?smoker)|^ex$": "former",
    "black(?:.or.|/)african.american": "black",
    "hispanic(?:.or.|/)latin[oax]": "hispanic",
}
_NUMERALS = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_INITIALS = {"m": "male", "f": "female"}
_TRUTH = {"yes": "1", "y": "1", "true": "1", "no": "0", "n": "0", "false": "0"}

Words = tuple[str, ...]


class Name(NamedTuple):
    words: Words  # without units
    unit: Words = ()
    spellings: tuple[Words, ...] = ()  # other readings: first with the units, then any further names


def tokens(text: str) -> Words:
    """Lower-case words and numbers, with the signs that tell one band from another."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).casefold()
    for spelling, usual in _SYNONYMS.items():
        text = re.sub(rf"(?<![a-z])(?:{spelling})(?=smoker|[^a-z]|$)", f" {usual} ", text)
    text = re.sub(r"(?<=\d) ?(?:-|to) ?(?=\d)", "-", re.sub(r"(\d\d+) ?\+", r">=\1", text))
    return tuple("sex" if word == "gender" else word for word in _TOKEN.findall(text))


def _is_unit(words: Words) -> bool:
    letters = [word for word in words if word.isalpha() and word not in ("per", "in", "x")]
    return bool(letters) and all(word in _UNITS for word in letters) and not {"<", ">", "<=", ">="} & set(words)


def _without_summaries(label: str) -> str:
    label = _SUMMARY.sub(" ", COUNT.sub(" ", label))
    label = re.sub(r"(?i)[,(—] ?(?:n|no\.)\)?$", "", label)
    return re.sub(r"(?i)^no(\.| of) (?=\w)", "number ", label)


def _split_units(text: str) -> tuple[Words, Words]:
    """The words of a name, and those of its units."""
    first, *rest = map(tokens, _PARTS.split(text))
    units = [part for part in rest if _is_unit(part) and first != ("sex",)]  # in "Sex, M" the M is no metre
    words, unit = first + sum((part for part in rest if part not in units), ()), sum(units, ())
    # A unit may also follow with no punctuation, as in `weight_kg`, unless it is one letter, as in "vitamin D".
    for start in range(1, len(words)):
        if words[start] in (*_UNITS, "in") and len("".join(words[start:])) > 1 and _is_unit(words[start:]):
            return words[:start], words[start:] + unit
    return words, unit


@functools.lru_cache(maxsize=4096)
def name_of(text: str, is_label: bool = True) -> Name:
    """A label without its summary words, or a column's name."""
    text = plain_text(text)
    first_word = tokens(text)[:1]
    text = _without_summaries(text) if is_label else text
    words, unit = _split_units(text)
    spellings = [tokens(text)]
    if words and first_word in (("mean",), ("median",)):  # "Mean arterial pressure"
        spellings.append(first_word + words)
    if re.fullmatch("race (or |and )?ethnic(ity| group| origin)", " ".join(words)):
        spellings += [("race",), ("ethnicity",)]
    # "Body-mass index (BMI)" has two names.
    alias = re.fullmatch(r"([^(]+)\(([A-Za-z][A-Z][A-Za-z0-9-]*)\)(.*)", text)
    if alias and not _is_unit(tokens(alias[2])):
        spellings += [name_of(alias[at] + alias[3]).words for at in (1, 2)]
    return Name(words, tuple(_UNITS[word] for word in unit if word in _UNITS), tuple(spellings))


def joined(heading: Name, label: Name) -> Name:
    """The full name of a row under a heading."""
    spellings = tuple(words + label.words for words in heading.spellings)
    return Name(heading.words + label.words, label.unit or heading.unit, spellings)


def canonical(words: Words, of_sex: bool = False) -> Words:
    """One spelling for the sexes, which need no word "sex" beside them, and for Roman numerals."""
    known = _SEXES | _NUMERALS | (_INITIALS if of_sex or "sex" in words else {})
    words = tuple(known.get(word, word) for word in words)
    return tuple(word for word in words if word != "sex") if {"male", "female"} & set(words) else words


def _same(one: Words, other: Words) -> bool:
    return bool(one) and ("".join(one) == "".join(other) or sorted(one) == sorted(other))


def without_filler(words: Words) -> Words:
    return tuple(word for word in words if not _FILLER.fullmatch(word))


def _initials(words: Words) -> Words:
    words = tuple(word for word in words if word not in ("at", "baseline", "of"))
    return ("".join(word[0] for word in words),) if len(words) > 2 and all(map(str.isalpha, words)) else ()


def closeness(column: Name, label: Name) -> int:
    """2 if the words are the same, 1 if they are so apart from filler or as initials, and otherwise 0."""
    if column.unit and label.unit and "".join(column.unit) != "".join(label.unit):
        return 0
    if _same(canonical(column.words), canonical(label.words)):
        return 2
    ours = [without_filler(canonical(words)) for words in (column.words, *column.spellings[:1])]
    theirs = [
        form
        for words in (label.words, *label.spellings)
        for form in (without_filler(canonical(words)), _initials(words))
    ]
    return int(any(_same(one, other) for one in ours for other in theirs))


def has_stem(words: Words, word: str) -> bool:
    """Whether one of `words` differs from `word` at most in its ending, as "smoker" does from "smoking"."""
    lengths = (max(4, min(len(word), len(other)) - 3) for other in words)
    return any(word[:length] == other[:length] for other, length in zip(words, lengths, strict=True))


def sex_of(words: Words) -> str | None:
    """The one sex that some words name."""
    glued = [re.fullmatch(r"(?:is|sex|gender)((?:fe)?male)|(?:sex|gender)([mf])", word) for word in words]
    words = tuple((found[1] or found[2]) if found else word for word, found in zip(words, glued, strict=True))
    sexes = set(canonical(words, of_sex=len(words) == 1)) & {"male", "female"}
    return sexes.pop() if len(sexes) == 1 else None


def truth(level: object) -> str | None:
    """The digit of a level that says yes or no."""
    word = str(level).casefold()
    return word if word in ("0", "1") else _TRUTH.get(word)


def names_level(label: str, level: str, variable: Words) -> bool:
    """Whether a label is a level of the variable with these words, as "Current smoker" is `current` of "Smoking"."""
    if plain_text(label).casefold() == level.casefold():
        return True
    stems = {word[:4] for word in variable if word.isalpha() and len(word) > 2}

    def own(words: Words) -> Words:
        kept = tuple(word for word in words if word[:4] not in stems) or words
        return canonical(kept, "sex" in variable)

    ours, theirs = name_of(level, False), name_of(label)
    if ours.unit and theirs.unit and ours.unit != theirs.unit:
        return False
    unexplained = name_of(label.partition("(")[0])  # "0 (fully active)"
    return any(own(ours.words) == own(name.words) != () for name in (theirs, unexplained))


def opposite_sex(name: Name) -> Name | None:
    """The row that gives a 0/1 column such as `male` by subtraction."""
    other = {("male",): "female", ("female",): "male"}
    return next((Name((word,)) for words, word in other.items() if words == canonical(name.words)), None)
