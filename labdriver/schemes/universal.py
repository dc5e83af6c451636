"""The paper's schemes, which work whatever the coefficients are.

All of them give orthogonal rows of a Hadamard matrix to the qubits: one row each for Z and ZZ
Hamiltonians (section II), and a Schur set of three rows each for general ones (section IV).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Literal

import numpy as np

from labdriver.designs.arrays import capacity, schur_array, useful_lengths
from labdriver.designs.hadamard import hadamard, next_order, recipe
from labdriver.designs.schur import SchurArray, level
from labdriver.schemes.draft import Draft
from labdriver.schemes.frames import (
    Codes,
    Signs,
    from_signs,
    from_two_axes,
    other_axes,
    with_rare_z,
)
from labdriver.schemes.ordering import arrange
from labdriver.schemes.selection import Link, Selection
from labdriver.spins.system import Model
from labdriver.spins.terms import Axis

Preference = Literal["intervals", "pulses"]

# Above this length only the shortest array is tried, as the next ones would take gigabytes.
_LONGEST_ALTERNATIVE = 4096


def universal_cycle(
    qubits: Sequence[str], model: Model, selection: Selection, prefer: Preference = "intervals"
) -> Draft:
    """Equal intervals, the first of them all I, that remove whatever `selection` does not tie."""
    drafts = (_zz_cycles if model == "zz" else _general_cycles)(qubits, selection)
    if prefer == "intervals":
        return next(drafts)
    return min(islice(drafts, 3), key=lambda draft: draft.pulse_count)


def reversal(cycle: Draft) -> Draft:
    """Section V: without its all-I interval, every sum that was 0 in a decoupling cycle is -1."""
    if len(cycle.weights) == 1:  # A lone qubit whose local terms are free.
        return cycle
    rest = cycle.codes[:, 1:]
    name = f"{cycle.construction}, without its first column"
    return replace(cycle, codes=rest, weights=(Fraction(1),) * rest.shape[1], construction=name)


def _untied(qubits: Sequence[str], selection: Selection) -> list[str]:
    linked = {qubit for link in selection.links for qubit in (link.first, link.second)}
    return [qubit for qubit in qubits if qubit not in linked and qubit not in selection.still]


def _zz_cycles(qubits: Sequence[str], selection: Selection) -> Iterator[Draft]:
    """From the smallest Hadamard matrix, and then from Sylvester's, whose rows flip less."""
    # Pairs come first, so that they get the rows with fewest pulses.
    groups = [(link.first, link.second) for link in selection.links]
    row = {qubit: i + 1 for i, group in enumerate(groups) for qubit in group}
    untied = _untied(qubits, selection)
    row |= {qubit: len(groups) + i + 1 for i, qubit in enumerate(untied)}
    needed = len(groups) + len(untied)
    smallest, walsh = next_order(needed + 1), 1 << needed.bit_length()
    for order in [smallest, walsh] if smallest < walsh <= _LONGEST_ALTERNATIVE else [smallest]:
        codes, found = from_signs(hadamard(order)), recipe(order)
        assert found is not None
        rows = np.vstack(arrange(codes[:1], codes[1:], needed))
        draft = Draft.equal(rows, f"H({order}), {found.name}")
        yield draft.with_rows([row.get(qubit, 0) for qubit in qubits])


def _general_cycles(qubits: Sequence[str], selection: Selection) -> Iterator[Draft]:
    """From each array that has room, shortest first."""
    untied = _untied(qubits, selection)
    found = False
    for length in useful_lengths():
        if found and length > _LONGEST_ALTERNATIVE:
            return
        if capacity(length) < len(untied) + len(selection.links):
            continue
        array = schur_array(length)
        stock = _Stock(array, reserve=len(untied))
        try:
            tied = dict(_tied_frames(selection, stock))
        except _NoRoom:
            continue
        fixed = np.array(list(tied.values()), np.uint8).reshape(-1, length)
        fixed, chosen = arrange(fixed, array.sets[list(stock.intact)], len(untied))
        row = {qubit: i for i, qubit in enumerate([*tied, *untied])}
        chosen = with_rare_z(chosen, pulses=chosen ^ np.roll(chosen, 1, axis=1))
        draft = Draft.equal(np.vstack([fixed, chosen]), array.construction)
        found = True
        yield draft.with_rows([row[qubit] for qubit in qubits])


def _tied_frames(selection: Selection, stock: _Stock) -> Iterator[tuple[str, Codes]]:
    for link in selection.links:
        yield from _linked_frames(link, stock)
    plus = np.ones(stock.length, np.int8)
    for qubit, axes in selection.still.items():
        yield qubit, _frames(axes[0], plus, plus if len(axes) == 3 else stock.take_row())


def _linked_frames(link: Link, stock: _Stock) -> Iterator[tuple[str, Codes]]:
    if len(link.axes) == 3:
        rows = stock.take_set()
        yield link.first, from_two_axes(dict(zip(link.axes, rows, strict=True)))
        yield link.second, from_two_axes(dict(zip(link.axes.values(), rows, strict=True)))
    else:
        ((first_axis, second_axis),) = link.axes.items()
        f5, f1, f3 = stock.take_five_rows()
        yield link.first, _frames(first_axis, f5, f1)
        yield link.second, _frames(second_axis, f5, f3)


def _frames(axis: Axis, row: Signs, other: Signs) -> Codes:
    return from_two_axes({axis: row, other_axes(axis)[0]: other})


class _NoRoom(Exception):
    """An array has too few rows for a selection."""


class _Stock:
    """Hands out an array's rows, and keeps `reserve` Schur sets whole."""

    def __init__(self, array: SchurArray, reserve: int) -> None:
        self.length = array.sets.shape[1]
        self.intact = dict.fromkeys(range(len(array.sets)))
        self._reserve = reserve
        self._rows = np.vstack([level(array.sets), array.spare])
        # As integers, rows multiply by XOR and can be looked up.
        self._bits = [int.from_bytes(row.tobytes()) for row in np.packbits(self._rows < 0, axis=1)]
        self._row_with = {bits: row for row, bits in enumerate(self._bits)}
        self._loose = deque(range(3 * len(array.sets), len(self._rows)))
        self._unmatched: list[int] = []

    def take_set(self) -> Signs:
        return self._rows[self._remove_set()]

    def take_row(self) -> Signs:
        row: Signs = self._rows[self._unmatched.pop() if self._unmatched else self._next_loose()]
        return row

    def take_five_rows(self) -> Signs:
        """f₅, f₁ and f₃ of five rows with f₁ ∘ f₂ = f₃ ∘ f₄ = f₅.

        f₁, f₂ and f₅ are a whole set. f₃ and f₄ are spare, or come from sets that are broken up.
        """
        while True:
            f3 = self._next_loose()
            for f4 in self._unmatched:
                f5 = self._row_with.get(self._bits[f3] ^ self._bits[f4])
                if f5 is not None and f5 // 3 in self.intact:
                    self._unmatched.remove(f4)
                    f1 = next(row for row in self._remove_set(f5 // 3) if row != f5)
                    return self._rows[[f5, f1, f3]]
            self._unmatched.append(f3)

    def _next_loose(self) -> int:
        if not self._loose:
            self._loose.extend(self._remove_set())
        return self._loose.popleft()

    def _remove_set(self, number: int | None = None) -> list[int]:
        if len(self.intact) <= self._reserve:
            raise _NoRoom
        number = next(iter(self.intact)) if number is None else number
        del self.intact[number]
        return [3 * number, 3 * number + 1, 3 * number + 2]
