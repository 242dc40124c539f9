"""A published baseline table as JSON, with the fields of `Aggregate`."""

import json
import os
from pathlib import Path
from typing import Any

from padjax._errors import InputError
from padjax._files import limits
from padjax._files.request import tidy
from padjax._text import quote, suggest

_FIELDS = ("n", "means", "sds", "medians", "outcome_mean", "outcome_sd", "effect", "effect_se")


def _load(path: Path, name: str) -> Any:
    def checked(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if tidy(key) in found:
                raise InputError(f"The table {name} gives {quote(key)} twice. Keep one.")
            if isinstance(value, bool):
                raise InputError(f"In the table {name}, {quote(key)} must be a number, not {json.dumps(value)}.")
            found[tidy(key)] = value
        return found

    try:
        if not path.is_file():
            raise InputError(
                f"The file {quote(path)} {'is not a regular file' if path.exists() else 'does not exist'}."
            )
        limits.check(name, path.stat().st_size, limits.SMALL_BYTES, "bytes", "Keep only the table.")
        # As a float, a whole number of any length is at worst infinite, which `Aggregate` refuses.
        return json.loads(path.read_bytes(), object_pairs_hook=checked, parse_int=float)
    except OSError as error:
        raise InputError(f"The file {quote(path)} cannot be opened: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The table {name} is not in UTF-8, as JSON must be. Save it in that encoding.") from None
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise InputError(f"{name} is empty.") from None
        raise InputError(f"{name} is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}.") from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a baseline table.") from None


def read(path: str) -> dict[str, Any]:
    """The arguments of `Aggregate` that a file gives."""
    name = quote(Path(path).name)
    content = _load(Path(os.path.expanduser(path)), name)
    if not isinstance(content, dict):
        raise InputError(
            f'The table {name} must be one object, such as {{"n": 300, "means": {{"age": 47.2}}}}. '
            "Save a target's rows as CSV."
        )
    for key in content:
        if key not in _FIELDS:
            raise InputError(f"The table {name} has the unknown field {quote(key)}. {suggest(key, _FIELDS)}")
    fields = {key: value for key, value in content.items() if value is not None}
    if "means" not in fields and "medians" not in fields:
        raise InputError(f"The table {name} needs the field 'means'.")
    if "n" in fields:
        if not isinstance(fields["n"], float) or not fields["n"].is_integer():
            raise InputError(f"In the table {name}, n must be a whole number, not {json.dumps(fields['n'])[:80]}.")
        fields["n"] = int(fields["n"])
    return fields
