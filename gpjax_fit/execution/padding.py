"""The few sizes that programs are compiled for.

A mask marks the real runs. A new padded size or `ModelSpec` compiles anew, but the threshold, `maxit` and the
data do not. `fit_auto` switches family at run time and pads the trend, so that its candidates share programs.
"""

import numpy as np

FINE_FROM = 512  # from here a fit costs more than a compilation, so the sizes lie closer together


def padded_size(n: int) -> int:
    """Round n up to 16, 32, then three sizes per doubling (40, 52, 64, ...), or eight above FINE_FROM."""
    if n <= 32:
        return 16 if n <= 16 else 32
    below = 1 << ((n - 1).bit_length() - 1)
    eighths = range(9, 17) if n > FINE_FROM else (10, 13, 16)
    return next(size for k in eighths if (size := below * k // 8) >= n)


def growing_size(n: int) -> int:
    """`padded_size` for a design that gains runs one by one, and would compile for every size in turn.

    It passes over 16, 40, 64, 128 and 256, where the padding costs such a loop less than compiling does.
    """
    size = padded_size(n)
    return padded_size(size + 1) if size in (16, 40, 64, 128, 256) else size


def power_of_two(count: int) -> int:
    """The smallest power of two that is at least `count`."""
    return 1 << (max(count, 1) - 1).bit_length()


def pad(array: np.ndarray, size: int, axis: int = -1, fill: float = 0.0) -> np.ndarray:
    shape = list(array.shape)
    shape[axis] = size
    padded = np.full(shape, fill)
    padded[tuple(map(slice, array.shape))] = array
    return padded
