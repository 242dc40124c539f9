"""An error in the command line's words: flags in place of Python's arguments, and no classes."""

import re
from collections.abc import Collection

from padjax._cli.flags import spelt

# These are also rows and fields of a baseline table, so a message keeps the name beside the flag.
_FIELDS = ("outcome_mean", "outcome_sd", "effect_se")
_PHRASES = {
    r"\ban Aggregate( target)?\b": "a baseline table",
    r"\b([Tt]he) Aggregate\b": r"\1 baseline table",
    r"\b([Aa]) Survival outcome\b": r"\1 time to an event",
    r"\bAn Aggregate\b": "A baseline table",
    r"\bSurvival\(time, event\)": "--time and --event",
    r"\bneeds a horizon\b": "needs --horizon",
    r"`pool`": "--imputation",
}
# Many arguments are also plain words, as `weights` is. These are the places where a word must be the argument.
_BEFORE = re.compile(r"\b([Ss]et|[Gg]ive|[Ll]eave out|as|go with|apply with|column with|in place of) $")
_PAIRED = re.compile(r"\b\w+=(?:\{.*?\}|'.*?'|[\w.]*) \((--[\w-]+(?: '.*?'| [\w.]+)?)\)")
_QUOTED_OR_WORD = re.compile(r"(?<!\w)'.*?'(?!\w)|`.*?`|(?<![\w-])([a-z][a-z_]*)(?![\w-])(=| \(--[\w-]+\))?")


def reworded(message: str, arguments: Collection[str]) -> str:
    """`arguments` are the names that have a flag. The user's own names are in quotes, and stay as they are."""

    def as_flag(found: re.Match[str]) -> str:
        name, before, after = found[1], message[: found.start()], message[found.end() :]
        if name not in arguments:
            return found[0]
        if name in _FIELDS:
            is_clear = found[2] or name in before or after.startswith(" (")
            return found[0] if is_clear else f"{name} ({spelt(name)})"
        is_subject = re.search(
            r"(^|(\.|['\d]:) )$|^[a-z_]+ and $", before
        )  # a sentence starts in lower case only with an argument
        is_object = _BEFORE.search(before) or (re.search(r"\b[Ll]eave $", before) and after.startswith(" out"))
        if "_" in name or found[2] or is_subject or is_object:
            return spelt(name) + " " * (found[2] == "=" and after[:1] not in " ,.")
        return name

    for python, words in _PHRASES.items():
        message = re.sub(python, words, message)
    message = _PAIRED.sub(r"\1", message)
    return _QUOTED_OR_WORD.sub(as_flag, message)
