"""Generalized Hadamard matrices GH(4, λ) over Z₂ × Z₂ (Appendix B of the paper).

Such a matrix has order 4λ and entries 0 to 3. The XOR of any two rows holds each entry λ times.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from math import isqrt

import numpy as np

from labdriver.designs.fields import galois_field, prime_power
from labdriver.designs.schur import Symbols

_HIGHEST_LIFT = 3


def generalized_hadamard(index: int) -> Symbols:
    """A normalized GH(4, λ) for λ = `index`: its first row and column are 0.

    >>> generalized_hadamard(1).tolist()
    [[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]]
    """
    build = _recipe(4 * index)
    if build is None:
        raise ValueError(f"no construction of GH(4, {index}) is known here")
    matrix = build()
    matrix = matrix ^ matrix[0]
    return np.asarray(matrix ^ matrix[:, :1])


def has_generalized_hadamard(index: int) -> bool:
    return _recipe(4 * index) is not None


def kronecker(a: Symbols, b: Symbols) -> Symbols:
    """The Kronecker product, with the group's operation in place of multiplication."""
    return (a[:, None, :, None] ^ b[None, :, None, :]).reshape(len(a) * len(b), -1)


@cache
def _recipe(order: int) -> Callable[[], Symbols] | None:
    if order < 4 or order % 4:
        return None
    if order.bit_count() == 1:
        return partial(_from_field, order)
    for a in range(4, isqrt(order) + 1, 4):
        if order % a == 0 and _recipe(a) and _recipe(order // a):
            return partial(_product, a // 4, order // a // 4)
    for q in range(3, isqrt(order) + 1, 4):
        for t in range(1, _HIGHEST_LIFT + 1):
            if q**t * (q + 1) == order and prime_power(q) and _recipe(q + 1):
                return partial(_lift, q, t)
    return None


def _from_field(order: int) -> Symbols:
    """Two bits of the multiplication table of GF(2^m)."""
    field = galois_field(order)
    return (field.multiply(field.elements[:, None], field.elements) & 3).astype(np.uint8)


def _product(first: int, second: int) -> Symbols:
    return kronecker(generalized_hadamard(first), generalized_hadamard(second))


def _lift(q: int, t: int) -> Symbols:
    """Order q^t (q + 1) from order q + 1, which de Launey showed to exist.

    The columns of the small matrix H stand for the points p of the projective line over GF(q),
    and its core C, without the zero row and column, is indexed by GF(q). For x, y in GF(q)² and
    z, a, b, c in GF(q), with p' any other point, the layers are

        T₀[z; p] = H[z, p]
        T₁[x; p, a] = C[x·p, a]
        T₂[z, y; p, a, b] = T₀[z; p] + C[y·p + a z, b]
        T₃[x, y; p, a, b, c] = T₁[x; p, a] + C[y·p + a x·p' + b x·p, c]

    The result is layer t on top of layer t - 1, each of whose entries is repeated q times.
    """
    field, small = galois_field(q), generalized_hadamard((q + 1) // 4)
    core, elements = small[1:, 1:], field.elements
    x0, x1 = np.divmod(np.arange(q * q)[:, None], q)
    dot = np.hstack([field.add(x0, field.multiply(x1, elements)), x1])
    layers = [small[1:], core[dot]]
    if t >= 2:
        az = field.multiply(elements[:, None], elements)
        index = field.add(dot[None, :, :, None], az[:, None, None, :])
        layers.append(layers[0][:, None, :, None, None] ^ core[index])
    if t >= 3:
        other = field.multiply(np.roll(dot, 1, axis=1)[:, :, None], elements)
        own = field.multiply(dot[:, :, None], elements)
        shift = field.add(other[:, :, :, None], own[:, :, None, :])
        index = field.add(dot[None, :, :, None, None], shift[:, None])
        layers.append(layers[1][:, None, :, :, None, None] ^ core[index])
    order = q**t * (q + 1)
    below = np.repeat(layers[t - 1].reshape(-1, order // q), q, axis=1)
    return np.vstack([layers[t].reshape(-1, order), below])
