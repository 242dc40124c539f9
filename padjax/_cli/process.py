"""Running a command so that every ending is a message and an exit status."""

import contextlib
import gc
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from typing import NoReturn

from padjax._cli import terminal
from padjax._errors import EstimationError, InputError
from padjax._output import write_whole
from padjax._text import printable

NO_SOLUTION, BAD_INPUT, OTHER_FAILURE, INTERRUPTED, BROKEN_PIPE = 1, 2, 3, 130, 141


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, f"Error: {error}"
    if isinstance(error, EstimationError):
        return NO_SOLUTION, f"Error: {error}"
    if isinstance(error, terminal.OutputLost):
        status = BROKEN_PIPE if isinstance(error.__cause__, BrokenPipeError) else OTHER_FAILURE
        return status, f"Error: The result could not be written to standard output: {error}."
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return OTHER_FAILURE, "Error: There is not enough memory. Use fewer terms, or a random sample of the rows."
    last = traceback.extract_tb(error.__traceback__)[-1]
    cause = str(error).strip().split("\n")[0][:300]
    return OTHER_FAILURE, (
        f"Error: padjax failed unexpectedly with {type(error).__name__} at {os.path.basename(last.filename)}:"
        f"{last.lineno}: {cause} (Please report this, with the command and `padjax --version`.)"
    )


def _run(arguments: list[str]) -> int:
    try:
        from padjax._cli.app import app

        app(arguments, prog_name="padjax")
    except SystemExit as ending:
        return int(ending.code or 0)
    except BaseException as error:
        status, message = _explain(error)
        terminal.tell(printable(message))
        return status
    return 0


def _finish_writes() -> None:
    """Wait for any file that is half written, since an exit now would leave its temporary copy behind."""
    while any(
        frame.f_code is write_whole.__code__
        for top in sys._current_frames().values()
        for frame, _ in traceback.walk_stack(top)
    ):
        time.sleep(0.01)


def _stop() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    erase_bars = b"\r\x1b[J" if terminal.is_watched() else b""
    with contextlib.suppress(OSError):
        os.write(2, erase_bars + b"Interrupted.\n")
    _finish_writes()
    # An orderly exit would wait for XLA, which cannot be stopped.
    os._exit(INTERRUPTED)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default this process's own, and return its exit status. Ctrl-C ends the process."""
    statuses: list[int] = []
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        terminal.prepare()
        if arguments is None:
            # Importing JAX and pandas makes many objects and no garbage, so frequent collections only cost time.
            gc.set_threshold(200_000)
            # After Ctrl-C, a long study's helper processes free its semaphores, and would warn that they had to.
            os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
        # Python handles a signal only on the main thread, and only once a compilation there has returned.
        worker = threading.Thread(target=lambda: statuses.append(_run(words)), name="padjax", daemon=True)
        worker.start()
        while worker.is_alive():
            worker.join(0.1)
    except KeyboardInterrupt:
        _stop()
    if arguments is None:
        gc.freeze()  # the process is about to end, and need not search its objects for cycles first
    return statuses[0] if statuses else OTHER_FAILURE
