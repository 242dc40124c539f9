"""The sizes that arrays are padded to, so that data of many sizes share few compiled programs."""

from collections.abc import Sequence

_SMALL_SIZES = (1024, 4096)
_LARGE = 2**15
_SMALLEST_WIDTH = 16


def _round_up(size: int, steps_per_doubling: int, least_step: int) -> int:
    step = max(least_step, (1 << size.bit_length()) // 2 // steps_per_doubling)
    return -(-size // step) * step


def snug_rows(size: int) -> int:
    """For work that is repeated thousands of times: a multiple of 256, and at most an eighth more where it is large."""
    return _round_up(size, 8, 256)


def shared_rows(sizes: Sequence[int]) -> list[int]:
    """For work that takes less time than compiling. Small blocks all get one size, so they can change places."""
    for small in _SMALL_SIZES:
        if max(sizes) <= small:
            return [small] * len(sizes)
    return [_round_up(size, 2, 2048) if size <= _LARGE else snug_rows(size) for size in sizes]


def shared_width(width: int) -> int:
    """16, 32, 48, 64, 96, 128, 144, 192 and so on. A column or two beyond the covariates stay as they are."""
    if 128 < width <= 144:  # the sieve at its widest, with the default's check
        return 144
    return width if width <= 1 else _round_up(width, 2, _SMALLEST_WIDTH)


def is_large(sizes: Sequence[int]) -> bool:
    """Whether padding the columns would cost more than compiling for these ones."""
    return sum(sizes) > 8 * _LARGE


def snug_width(width: int) -> int:
    return width if width <= 1 else _round_up(width, 16, 8)
