"""What compiled loops share. This module imports Numba, so only large simulations import it.

Real and imaginary parts lie apart, to suit vector instructions. No sum runs across threads, so
results do not depend on their number. Numba does not see changes here: delete its cache after any.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np

from labdriver.spins.operators import Array
from labdriver.spins.vectors import LANES, load, minus, plus

THREADS: int = numba.config.NUMBA_NUM_THREADS

_Function = TypeVar("_Function", bound=Callable[..., Any])
_pool = ThreadPoolExecutor(max(THREADS - 1, 1))


def compiled(function: _Function) -> _Function:
    options = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no folder in which it may write its cache.
        return cast(_Function, numba.njit(**options)(function))


def inlined(function: _Function) -> _Function:
    return cast(_Function, numba.njit(inline="always")(function))


def share(work: Callable[[int, int], None], count: int, fewest: int) -> None:
    """Call work(first, last) on threads, for ranges of at least `fewest` that cover `count`."""
    shares = max(1, min(THREADS, count // fewest))
    cuts = [count * share // shares for share in range(shares + 1)]
    others = {ends: _pool.submit(work, *ends) for ends in itertools.pairwise(cuts[1:])}
    work(0, cuts[1])
    for ends, other in others.items():
        # On a busy machine a thread may not have started yet.
        if other.cancel():
            work(*ends)
        else:
            other.result()


@inlined
def gather(re: Any, im: Any, c_re: Any, c_im: Any, parts: Array, row: int) -> tuple[Any, Any]:
    """re + i·im, plus c times a row of `parts`."""
    x, y = load(parts, 2 * row), load(parts, 2 * row + 1)
    return minus(plus(re, c_re, x), c_im, y), plus(plus(im, c_re, y), c_im, x)


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 8)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip - 8].reshape(shape)


def apart(values: Array) -> Array:
    """Complex values as rows of real and imaginary parts: shape (rows, 2, LANES)."""
    rows = values.reshape(-1, LANES)
    parts = aligned(len(rows), 2, LANES)
    parts[:, 0], parts[:, 1] = rows.real, rows.imag
    return parts


def together(parts: Array) -> Array:
    values = np.empty((len(parts), LANES), complex)
    values.real, values.imag = parts[:, 0], parts[:, 1]
    return values.ravel()
