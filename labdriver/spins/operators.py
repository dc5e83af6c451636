"""Two-local Hamiltonians and products of one-qubit operators, acting on arrays of states.

A Hamiltonian on n qubits is a real upper-triangular array C of shape (3n, 3n), in rad/s:

    H = Σ_i C[i, i] σ_i + Σ_{i<j} C[i, j] σ_i σ_j,    i = 3·qubit + axis.

States are the rows of an array (states, 2^n), with the first qubit most significant.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Map = Callable[[Array], Array]

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

# The most complex numbers that a temporary stack of matrices may hold.
STACK = 1 << 18

# glibc gives memory back to the system as soon as a few temporaries are freed, and the page faults
# then double the time of a pulse. Once it has freed a large block it keeps that much in hand.
np.empty(1 << 21)


@lru_cache(maxsize=32)
def z_signs(n: int) -> Array:
    """Each qubit's z, ±1, in each basis state: shape (n, 2^n)."""
    return 1.0 - 2.0 * (np.arange(1 << n) >> np.arange(n)[::-1, None] & 1)


def z_sum(weights: Array) -> Array:
    """The diagonal of Σ weights[q] Z_q."""
    n = len(weights)
    if n <= 10:
        return np.asarray(weights @ z_signs(n))
    return np.add.outer(z_sum(weights[: n // 2]), z_sum(weights[n // 2 :])).ravel()


def z_rotation(angles: Array) -> Array:
    """The diagonal of exp(-i Σ angles[q] Z_q / 2)."""
    n = len(angles)
    if n <= 10:
        return np.asarray(np.exp(-0.5j * z_sum(angles)))
    return np.outer(z_rotation(angles[: n // 2]), z_rotation(angles[n // 2 :])).ravel()


def diagonal(hamiltonian: Array) -> Array:
    """The energies of the z and zz terms."""
    zz = hamiltonian[2::3, 2::3]
    half, pairs = len(zz) // 2, np.triu(zz, 1)
    high, low = z_signs(half), z_signs(len(zz) - half)
    energies = high.T @ pairs[:half, half:] @ low
    energies += np.sum(high * (pairs[:half, :half] @ high), axis=0)[:, None]
    energies += np.sum(low * (pairs[half:, half:] @ low), axis=0)
    return np.asarray(energies.ravel() + z_sum(zz.diagonal()))


def transverse(hamiltonian: Array) -> Array:
    """Whether each qubit has an x or y factor in some term."""
    used = np.asarray(hamiltonian.any(axis=0) | hamiltonian.any(axis=1))
    return np.asarray(used[0::3] | used[1::3])


def norm_bound(hamiltonians: Array) -> float:
    """An upper bound on the norm of each of `hamiltonians`."""
    return float(np.abs(hamiltonians).sum(axis=(-2, -1)).max(initial=0))


@lru_cache(maxsize=16)
def _pauli_layout(n: int) -> tuple[Array, ...]:
    """For each possible term: its place in C, the qubits it flips and signs, and its phase."""
    first, second = np.triu_indices(3 * n)
    valid = (first == second) | (first // 3 != second // 3)
    first, second = first[valid], second[valid]
    axis, bit = np.arange(3 * n) % 3, 1 << (n - 1 - np.arange(3 * n) // 3)
    flips, signs = bit * (axis < 2), bit * (axis > 0)
    flips, signs = flips[first] | flips[second], signs[first] | signs[second]
    phases = np.array([1, -1j, -1])[np.bitwise_count(flips & signs)]
    masks, column = np.unique(signs, return_inverse=True)
    parities = 1.0 - 2.0 * (np.bitwise_count(masks[:, None] & np.arange(1 << n)) & 1)
    return first, second, flips, phases, column, parities


def bands(hamiltonians: Array) -> tuple[Array, Array]:
    """The non-zero elements of a stack of Hamiltonians: H[k][i, columns[m, i]] = values[k, m, i].

    Returns `columns` and `values`.
    """
    n = hamiltonians.shape[-1] // 3
    first, second, flips, phases, column, parities = _pauli_layout(n)
    coefficients = hamiltonians[:, first, second]
    used = coefficients.any(axis=0)
    masks, row = np.unique(flips[used], return_inverse=True)
    table = np.zeros((len(hamiltonians), len(masks), len(parities)), complex)
    table[:, row, column[used]] = coefficients[:, used] * phases[used]
    values = table.reshape(-1, len(parities)) @ parities
    return masks[:, None] ^ np.arange(1 << n), values.reshape(*table.shape[:2], 1 << n)


@lru_cache(maxsize=4)
def _pauli_matrices(n: int) -> Array:
    """The matrix of each possible term, as a row of real and imaginary parts."""
    first, second = _pauli_layout(n)[:2]
    terms = np.zeros((len(first), 3 * n, 3 * n))
    terms[np.arange(len(first)), first, second] = 1
    return _scattered(terms).reshape(len(terms), -1).view(float)


def dense(hamiltonians: Array) -> Array:
    """The matrices of a stack of Hamiltonians."""
    n = hamiltonians.shape[-1] // 3
    if n > 4:
        return _scattered(hamiltonians)
    first, second = _pauli_layout(n)[:2]
    matrices = hamiltonians[:, first, second] @ _pauli_matrices(n)
    return np.asarray(matrices.view(complex).reshape(-1, 1 << n, 1 << n))


def _scattered(hamiltonians: Array) -> Array:
    columns, values = bands(hamiltonians)
    size = columns.shape[1]
    matrices = np.zeros((len(values), size * size), complex)
    matrices[:, (size * np.arange(size) + columns).ravel()] = values.reshape(len(values), -1)
    return matrices.reshape(-1, size, size)


def worth_compiling(n: int, count: int) -> bool:
    """Whether `count` states of n qubits take their products from a compiled kernel."""
    return n >= 10 and count << n >= 4096


def multipliers(hamiltonians: Array, count: int) -> Iterator[Map]:
    """For each Hamiltonian of a stack, a function that multiplies `count` states by it."""
    n = hamiltonians.shape[-1] // 3
    if worth_compiling(n, count):
        from labdriver.spins.product import Product

        yield from map(Product, hamiltonians)
        return
    batch = max(1, STACK // (n * n << n))
    for start in range(0, len(hamiltonians), batch):
        columns, values = bands(hamiltonians[start : start + batch])
        for band in values:
            yield _band_multiplier(columns, band)


def _band_multiplier(columns: Array, values: Array) -> Map:
    def multiply(states: Array) -> Array:
        gathered = states.take(columns, axis=1)
        gathered *= values
        return np.asarray(np.add.reduce(gathered, axis=1))

    return multiply


def taylor_order(norm: float) -> int:
    """The terms of exp(x) that leave an error under 1e-12 for |x| ≤ `norm`."""
    order, rest = 1, norm * norm / 2
    while rest > 1e-12:
        order += 1
        rest *= norm / (order + 1)
    return order


@lru_cache(maxsize=8)
def _taylor_table(rows: int) -> Array:
    """1/k! for k from 1 on, four to a row."""
    return np.array([1 / math.factorial(k + 1) for k in range(4 * rows)]).reshape(rows, 4)


def exponentials(generators: Array) -> Array:
    """exp of each of a stack of matrices, by a scaled Taylor series in the fourth power."""
    norm = float(np.abs(generators).sum(axis=-1).max())
    squarings = max(0, math.frexp(norm)[1])
    powers = np.empty((4, *generators.shape), generators.dtype)
    np.multiply(generators, 0.5**squarings, out=powers[0])
    np.matmul(powers[0], powers[0], out=powers[1])
    np.matmul(powers[:2], powers[1], out=powers[2:])
    table = _taylor_table(math.ceil(taylor_order(norm / 2**squarings) / 4))
    sums = (table @ powers.reshape(4, -1).view(float)).view(powers.dtype)
    *lower, result = sums.reshape(-1, *generators.shape)
    for part in reversed(lower):
        result = result @ powers[3]
        result += part
    result = result + np.eye(result.shape[-1])
    for _ in range(squarings):
        result = result @ result
    return np.asarray(result)


def chain(matrices: Array) -> Array:
    """The product of a stack of matrices, with the first acting first."""
    while len(matrices) > 1:
        paired = matrices[1::2] @ matrices[:-1:2]
        if len(matrices) % 2:
            paired[-1] = matrices[-1] @ paired[-1]
        matrices = paired
    return np.asarray(matrices[0])


def kron(matrices: Array | Sequence[Array]) -> Array:
    """The Kronecker product; several times quicker than NumPy's for small factors."""

    def pair(a: Array, b: Array) -> Array:
        return np.asarray((a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1))

    return reduce(pair, matrices)


def site_map(matrices: Array) -> Map:
    """A function that applies one small matrix to each site of every state.

    Sites are taken together in blocks of 16 levels, and 64 columns at a time: enough for BLAS to be
    quick, and too few for it to wake threads that would then compete with the compiled kernels.
    """
    sites = 4 if matrices.shape[-1] == 2 else 2
    blocks = [kron(matrices[max(0, end - sites) : end]) for end in range(len(matrices), 0, -sites)]

    def apply(states: Array) -> Array:
        shape, below = states.shape, 1
        for block in blocks:
            size = len(block)
            if below == 1:
                states = states.reshape(-1, math.gcd(states.size // size, 64), size) @ block.T
            else:
                parts = states.reshape(-1, size, max(1, below // 64), min(below, 64))
                states = np.empty(parts.shape, complex)
                np.matmul(block, parts.swapaxes(1, 2), out=states.swapaxes(1, 2))
            below *= size
        return states.reshape(shape)

    return apply


def components(count: int, first: Array, second: Array) -> Array:
    """For each of `count` nodes, the lowest node that edges first[k]-second[k] connect it to.

    >>> components(5, np.array([4, 2]), np.array([2, 1]))
    array([0, 1, 1, 3, 1])
    """
    labels = np.arange(count)
    while (apart := labels[first] != labels[second]).any():
        first, second = first[apart], second[apart]
        ends = labels[first], labels[second]
        np.minimum.at(labels, np.maximum(*ends), np.minimum(*ends))
        while (labels[labels] != labels).any():
            labels = labels[labels]
    return labels


def classes(labels: Array) -> list[Array]:
    """The indices that share each label, in the order of the labels."""
    members: dict[int, list[int]] = {}
    for index, label in enumerate(labels.tolist()):
        members.setdefault(label, []).append(index)
    return [np.array(members[label]) for label in sorted(members)]
