"""The two streams: results on standard output, and everything else on standard error."""

import contextlib
import io
import os
import sys
from typing import TextIO

from padjax._text import printable


class OutputLost(Exception):
    """Standard output failed. It is no `OSError`, because Typer would turn a broken pipe into status 1."""


def prepare() -> None:
    """Spell out a character that the terminal's encoding lacks, where Python would raise."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def is_watched() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        raise BrokenPipeError(0, "it is closed")
    try:
        # A name or label that reached this far with an escape sequence in it must not drive the terminal.
        stream.write("".join(printable(line) + "\n" for line in text.split("\n")))
        stream.flush()
    except OSError:
        # Python flushes again at exit, and would report the same failure with a traceback.
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def show(text: str) -> None:
    """Print a result."""
    try:
        _write(sys.stdout, text)
    except OSError as error:
        raise OutputLost(error.strerror) from error


def tell(text: str) -> None:
    """Print a message. If that fails, there is nowhere left to say so."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, text)
