"""Find the short ±1 sequences in labdriver/designs/seeds.py, and print them as that file has them.

Every search looks for four sequences whose autocorrelations add to zero at each shift but 0.
Their power spectra then add to a constant, so a sequence or a pair that exceeds the constant at
any frequency is dropped. The remaining pairs are matched on a hash of their autocorrelations.

    python scripts/search_seeds.py
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int8]

MOST_PAIRS = 6_000_000


@dataclass(frozen=True)
class Pool:
    """Candidates for one of the four sequences."""

    rows: Rows
    spectra: NDArray[np.float32]
    hashes: NDArray[np.int64]


def pool(rows: Rows, period: int, total: int, weight: int = 1) -> Pool:
    """The rows with distinct autocorrelations whose weighted spectrum stays within `total`."""
    spectra = weight * np.abs(np.fft.rfft(rows, period)) ** 2
    fits = spectra.max(axis=1) < total + 1e-6
    rows, spectra = rows[fits], spectra[fits]
    correlations = np.rint(np.fft.irfft(spectra, period)[:, 1:]).astype(np.int64)
    salt = np.random.default_rng(0).integers(2**48, size=period - 1)
    hashes, first = np.unique(correlations @ salt, return_index=True)
    return Pool(rows[first], spectra[first].astype(np.float32), hashes)


def constant_on(classes: Sequence[int], signs: Sequence[int] | int = 1) -> Rows:
    """The sequences that have one free sign for each class of positions."""
    _, labels = np.unique(classes, return_inverse=True)
    free = labels.max() + 1
    numbers = np.arange(2**free)
    choices = (1 - 2 * (numbers[:, None] >> np.arange(free) & 1)).astype(np.int8)
    return choices[:, labels] * np.asarray(signs, np.int8)


def pairs(a: Pool, b: Pool, total: int) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each row of `a` with the rows of `b` that can go with it."""
    by_frequency = np.ascontiguousarray(b.spectra.T)
    for i, spectrum in enumerate(a.spectra):
        partners = np.arange(i if a is b else 0, len(b.rows))
        for frequency in np.argsort(-spectrum):
            room = total + 1e-2 - spectrum[frequency]
            partners = partners[by_frequency[frequency, partners] < room]
        yield i, partners


def match(a: Pool, b: Pool, c: Pool, d: Pool, total: int) -> list[Rows]:
    left, stored = [], 0
    for i, partners in pairs(a, b, total):
        left.append(a.hashes[i] + b.hashes[partners])
        if (stored := stored + len(partners)) > MOST_PAIRS:
            break
    known = np.sort(np.concatenate(left))
    for k, partners in pairs(c, d, total):
        needed = -c.hashes[k] - d.hashes[partners]
        hits = np.flatnonzero(known[np.searchsorted(known, needed) % len(known)] == needed)
        if len(hits):
            rest = needed[hits[0]] - a.hashes
            i = np.flatnonzero(np.isin(rest, b.hashes))[0]
            j = np.searchsorted(b.hashes, rest[i])
            return [a.rows[i], b.rows[j], c.rows[k], d.rows[partners[hits[0]]]]
    raise LookupError("there are no such sequences among the candidates")


def circulant(length: int, multiplier: int) -> list[Rows]:
    """Periodic complementary sequences with x[multiplier · i] = x[i]. Williamson's have -1."""
    group = {pow(multiplier, power, length) for power in range(length)}
    orbits = [min(i * g % length for g in group) for i in range(length)]
    candidates = pool(constant_on(orbits), length, 4 * length)
    return match(candidates, candidates, candidates, candidates, 4 * length)


def aperiodic(candidates: Sequence[Rows], weights: Sequence[int] = (1, 1, 1, 1)) -> list[Rows]:
    """Sequences whose weighted aperiodic autocorrelations cancel."""
    lengths = [rows.shape[1] for rows in candidates]
    total = int(np.dot(lengths, weights))
    a, b, c, d = (
        pool(rows, 4 * max(lengths), total, weight)
        for rows, weight in zip(candidates, weights, strict=True)
    )
    return match(a, b, c, d, total)


def free(length: int) -> Rows:
    return constant_on(range(length))


def mirrored(length: int) -> Rows:
    """Sequences that are symmetric if their length is odd, and skew if it is even."""
    skew = [1 if length % 2 or i < length // 2 else -1 for i in range(length)]
    return constant_on([min(i, length - 1 - i) for i in range(length)], skew)


def golay(length: int) -> list[Rows]:
    nothing = np.zeros((1, 0), np.int8)
    return aperiodic([free(length), nothing, free(length), nothing])[::2]


def base(length: int) -> list[Rows]:
    """Base sequences with lengths n + 1, n + 1, n, n, where `length` is 2n + 1."""
    return aperiodic([free(length // 2 + 1)] * 2 + [free(length // 2)] * 2)


def base_from_turyn_type(n: int) -> list[Rows]:
    """Base sequences of joint length 3n - 1, from N(x) + N(y) + 2 N(z) + 2 N(w) = 0."""
    z, w, x, y = aperiodic([free(n), free(n - 1), free(n), free(n)], (2, 2, 1, 1))
    return [np.r_[z, w], np.r_[z, -w], x, y]


def base_from_turyn(n: int) -> list[Rows]:
    """Base sequences of joint length 4n - 1, by interleaving symmetric and skew sequences."""
    x, y, u, v = aperiodic([mirrored(n), mirrored(n - 1), free(n), mirrored(n - 1)])
    gaps = np.arange(1, n)
    woven = np.insert(x, gaps, y)
    return [np.r_[1, woven], np.r_[1, -woven], np.insert(u, gaps, v), np.insert(u, gaps, -v)]


def text(rows: Sequence[Rows]) -> tuple[str, ...]:
    """Each sequence in hexadecimal, after a leading 1 bit that marks its length."""
    return tuple(f"{int('1' + ''.join(str(int(s < 0)) for s in row), 2):x}" for row in rows)


def main() -> None:
    print("GOLAY =", {10: text(golay(10))})
    print("WILLIAMSON =", {23: text(circulant(23, -1))})
    found = {7: base(7), 13: base(13), 47: base_from_turyn_type(16), 59: base_from_turyn(15)}
    print("BASE =", {length: text(rows) for length, rows in found.items()})
    print("CIRCULANT =", {43: text(circulant(43, 4))})


if __name__ == "__main__":
    main()
