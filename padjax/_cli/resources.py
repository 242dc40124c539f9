"""What long work runs with: the compilation cache, a Dask cluster, and a word to whoever is waiting."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from padjax._cli import terminal
from padjax._errors import InputError
from padjax._inference import cache
from padjax._text import printable, quote

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 3


def _reassure() -> None:
    with tqdm.external_write_mode(file=sys.stderr):
        terminal.tell("Working. The first run with new options or a new size of data has to compile them.")


@contextlib.contextmanager
def working(progress: bool | None) -> Iterator[None]:
    """Say if the cache is unusable, and break the silence of a compilation, during which no progress bar moves."""
    folder = cache.chosen_folder()
    if folder is not None and cache.usable_folder() is None:
        terminal.tell(
            f"Running without the compilation cache: '{printable(folder)}' cannot be made, or others can write to it. "
            "Set PADJAX_CACHE_DIR to a private folder, or to nothing."
        )
    timer = threading.Timer(_PATIENCE_SECONDS, _reassure)
    timer.daemon = True
    if progress is not False and terminal.is_watched():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextlib.contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--client needs the `dask` extra. Run `pip install ".[dask]"` in the checkout.') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--client {quote(address)} is not a running Dask scheduler, such as tcp://host:8786: {error}"
        ) from None
    with client:
        if not client.nthreads():
            terminal.tell("The Dask scheduler has no workers yet. Waiting for one.")
        yield client
