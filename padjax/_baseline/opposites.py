"""Whether a label says the opposite of a yes/no column's name, as "Never smoked" does of `smoker`."""

import re

from padjax._baseline.cells import plain_text
from padjax._baseline.pairing import levels_in
from padjax._baseline.words import Name, Words, closeness, has_stem, name_of, sex_of, without_filler

_NEGATIONS = {"no", "not", "non", "none", "never", "without", "absent", "absence", "negative", "neg", "free", "false"}
_NEGATIONS |= {"naive", "naïve", "nil", "neither", "lack", "denies", "untreated", "unexposed", "unaffected", "-"}
_PREFIXES = ("non", "never", "not", "no", "un", "in", "im", "ir", "ab", "a")
_LINKS = {"with", "who", "had", "have", "has", "did", "does", "is", "any", "a", "current", "currently", "prior"}
_OPPOSED = (
    (
        r"<=?|l[te]|under|below|less|fewer|young(er)?|low(er)?",
        r">=?|g[te]|over|above|more|plus|older|elderly|high(er)?",
    ),
    (r"pre(meno\w*)?", r"post(meno\w*)?|meno\w*"),
    (r"alive|living|surviv\w+", r"dead|died|deaths?|deceased|mortality"),
    (r"wild(type)?|wt", r"mut(ant|ated|ation)?"),
    (r"boys?|males?|m[ae]n", r"girls?|females?|wom[ae]n"),
    ("single", "married"),
    ("rural", "urban"),
    ("left", "right"),
    ("inpatients?", "outpatients?"),
    ("early", "late|advanced"),
    (r"normo\w+", r"hyper\w+"),
)


def is_denial(label: str) -> bool:
    """Whether a label starts as "None" and "Not done" do."""
    return bool(set(name_of(label).words[:1]) & _NEGATIONS)


def is_bare_denial(label: str) -> bool:
    """Whether a heading denies the rows under it, as "No history of" does."""
    return is_denial(label) and len(without_filler(name_of(label).words)) == 1


def _is_negated(words: Words, other: Words) -> bool:
    """Whether some words deny what the `other` words are about."""
    if {"yes", "positive", "present"} & set(words) and not (words[0] in _NEGATIONS and len(words) > 2):
        return False  # as in "Smoker (yes/no)"
    words = tuple(word for word in without_filler(words) if word not in _LINKS)
    for at, word in enumerate(words):
        if word in _NEGATIONS:
            denies_other = any(has_stem(other, after) for after in words[at + 1 : at + 2])
            # "Non-Hispanic White" and "Diabetes without complications" deny something else.
            is_qualifier = (word == "non" or 0 < at < len(words) - 1) and any(has_stem(other, own) for own in words)
            if denies_other or not is_qualifier:
                return True
        elif word not in other:
            stems = [word.removeprefix(prefix) for prefix in _PREFIXES if word.startswith(prefix)]
            if re.match(r"(non|never)\w{4}|\w+neg(ative)?$", word) or any(
                len(stem) > 3 and has_stem(other, stem) for stem in stems
            ):
                return True
    return False


def _are_opposed(ours: Words, theirs: Words) -> bool:
    if sex_of(ours) and sex_of(theirs):
        return sex_of(ours) != sex_of(theirs)
    for pair in _OPPOSED:
        our_side = [any(re.fullmatch(side, word) for word in ours) for side in pair]
        their_side = [any(re.fullmatch(side, word) for word in theirs) for side in pair]
        if sum(our_side) == sum(their_side) == 1 and our_side != their_side:
            return True
    return False


def _abbreviates(ours: Words, theirs: Words) -> bool:
    """`nsclc` has the negation of "Non-small-cell lung cancer" in it."""
    initials = "".join(word[0] for word in theirs[:2])
    return len(ours) == 1 and len(theirs) > 1 and ours[0].startswith(initials) and not has_stem(theirs, ours[0])


def _excludes_number(ours: Words, label: str) -> bool:
    """Whether a band leaves out the level that a name such as `ecog0` ends in. Its own limit is a cut-off."""
    theirs = name_of(label).words
    is_level = len(ours) == 2 and ours[1].isdigit() and ours[1] not in theirs
    return is_level and (ours[0] in theirs or not theirs[0].isalpha()) and levels_in(label, [ours[1]]) == []


def contradicts(column: Name, label: str) -> bool:
    """Whether a row may count the people for whom the column is 0."""
    ours, theirs = column.words, name_of(label).words
    if re.search(r"\b[A-Z][A-Za-z]?[A-Z\d]+- ?[(,]|[(\[] ?- ?[)\]]", plain_text(label)):  # "HER2− (%)", "Diabetes (−)"
        theirs += ("-",) * ("-" not in theirs)
    elif not ours or not theirs or closeness(column, name_of(label)) or _abbreviates(ours, theirs):
        return False
    if theirs[-1] == "0" and closeness(column, Name(theirs[:-1])):  # as in "diabetes = 0"
        return True
    is_denied = _is_negated(ours, theirs) != _is_negated(theirs, ours)
    return is_denied != _are_opposed(ours, theirs) or _excludes_number(ours, label)


def is_complement(column: Name, label: str) -> bool:
    """Whether a label is the other sex, or the column's own name with a plain "no"."""
    words, column = name_of(label).words, Name(tuple(word for word in column.words if word not in ("is", "has")))
    if sex_of(column.words) and sex_of(words):
        return len(set(column.words) - {"sex"}) == len(set(words) - {"sex"}) == 1
    affirmed = tuple(word for word in words if word not in ("no", "not", "non", "without", "absent"))
    return len(affirmed) == len(words) - 1 and bool(closeness(column, Name(affirmed)))
