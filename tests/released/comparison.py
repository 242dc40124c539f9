"""Whether an answer keeps all of a stored one. Keys, names and rows may be added, and wording may change."""

import re

from pytest import approx

ESTIMATE, OTHER = {"rel": 1e-7, "abs": 1e-7}, {"rel": 1e-5, "abs": 1e-6}
ESTIMATES = ("estimate", "mean", "truth", "bias")
WORDING = ("notes", "question", "assumptions")
ROW_LABELS = ("method", "arm", "group", "term", "level", "zone", "time", "imputation", "modifier")


def by_label(rows):
    return {tuple(row[label] for label in ROW_LABELS if label in row): row for row in rows}


def differences(then, now, path="", key=None):
    """Each place where `now` lacks or contradicts something in `then`."""
    if key in WORDING and type(then) is type(now):
        return []
    if (key, then) == ("default", "required"):  # an argument may become optional
        return []
    if key == "versions":
        then, now = dict.fromkeys(then), dict.fromkeys(now)
    if isinstance(then, dict) and isinstance(now, dict):
        gone = [f"{path}/{name} is gone" for name in then if name not in now]
        kept = (differences(then[name], now[name], f"{path}/{name}", name) for name in then if name in now)
        return gone + [line for lines in kept for line in lines]
    if isinstance(then, list) and isinstance(now, list):
        if then and isinstance(then[0], dict) and len(by_label(then)) == len(then):
            return differences(by_label(then), by_label(now), path)
        if len(then) == len(now):
            pairs = enumerate(zip(then, now, strict=True))
            return [line for at, pair in pairs for line in differences(*pair, f"{path}/{at}", key)]
    expected = approx(then, **(ESTIMATE if key in ESTIMATES else OTHER)) if isinstance(then, float) else then
    return [] if now == expected else [f"{path} was {then!r} and is {now!r}"]


def assert_kept(then, now, corrected=()):
    """`corrected` are patterns of the paths where the stored figure was wrong. Each must match one that differs."""
    lines = differences(then, now)
    idle = [pattern for pattern in corrected if not any(re.match(f"{pattern} was ", line) for line in lines)]
    lines = [line for line in lines if not any(re.match(f"{pattern} was ", line) for pattern in corrected)]
    assert not lines and not idle, "\n".join(lines + idle)
