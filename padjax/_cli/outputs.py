"""The files that a command writes: checked before the work, and written whole after it."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from padjax._cli import flags
from padjax._errors import InputError
from padjax._output import write_whole
from padjax._text import printable


def _same(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:  # one of them is yet to be written
        return os.path.normcase(one) == os.path.normcase(other)


def _real(path: str) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _fault(path: str, suffixes: tuple[str, ...], taken: dict[str, str]) -> str | None:
    real = _real(path)
    folder = os.path.dirname(real)
    if twin := next((what for other, what in taken.items() if _same(real, other)), None):
        return f"is the same file as {twin}. Choose another name"
    if os.path.splitext(path)[1].lower() not in suffixes:
        return f"must end in {' or '.join(suffixes)}"
    if not os.path.isdir(folder):
        return f"is in the folder '{printable(folder)}', which does not exist"
    if os.path.lexists(real) and not os.path.isfile(real):
        return "is a folder or a device, not a file"
    if not os.access(folder, os.W_OK | os.X_OK) or (os.path.exists(real) and not os.access(real, os.W_OK)):
        return "cannot be written: permission is denied"
    return None


def check(output: flags.Output, inputs: Sequence[str], curves: str | None = None) -> None:
    taken = {_real(path): f"the input '{printable(path)}'" for path in inputs}
    wanted = (
        ("--report", output.report, (".html", ".htm")),
        ("--save-weights", output.save_weights, (".csv",)),
        ("--save-curves", curves, (".csv",)),
    )
    for flag, path, suffixes in wanted:
        if path is not None:
            if fault := _fault(path, suffixes, taken):
                raise InputError(f"{flag} '{printable(path)}' {fault}.")
            taken[_real(path)] = flag


def write_text(path: str, what: str, text: str) -> str:
    write_whole(os.path.expanduser(path), text.encode())
    return f"Wrote the {what} to {printable(path)}"


def write(output: flags.Output, result: Any, weights: Callable[[], Any]) -> list[str]:
    """Write the files, and return a sentence on each."""
    written = []
    if output.report is not None:
        result.report(os.path.expanduser(output.report))
        written.append(f"Wrote the report to {printable(output.report)}")
    if output.save_weights is not None:
        # It holds only numbers, so no text of the user's can become a spreadsheet formula.
        lines = (f"{row},{weight!r}\n" for row, weight in enumerate(weights().tolist(), 1))
        written.append(write_text(output.save_weights, "weights", "row,weight\n" + "".join(lines)))
    return written
