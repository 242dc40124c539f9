"""Progress bars, on standard error."""

import sys

from tqdm import tqdm


def progress_bar(progress: bool | None, total: int, description: str, unit: str, done: int = 0) -> tqdm:
    """A bar that by default appears only in a terminal or notebook, once the work has lasted a second."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        desc=description,
        unit=f" {unit}",
        disable=not (watched if progress is None else progress),
        delay=0 if progress else 1,
        leave=False,
    )
