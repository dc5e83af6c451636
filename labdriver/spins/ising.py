"""Any number of qubits with z and zz terms, in closed form.

Between a first and a last layer of arbitrary rotations, waits and perfect π pulses multiply to

    X^flips · exp(-i (Σ a_q Z_q + Σ θ_qr Z_q Z_r)),

and on a product state the mean of a few Pauli matrices is then a product with one factor a qubit.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labdriver.spins.limits import require_draw
from labdriver.spins.lowering import restrict
from labdriver.spins.network import Network
from labdriver.spins.operators import PAULI, Array, classes, components, diagonal, site_map
from labdriver.spins.parts import Kets, initial_kets
from labdriver.spins.schedule import Loop, Pulse, Schedule, Turn, Wait, leaves, seconds
from labdriver.spins.terms import AXES, Axis

HEAVIEST_TERM = 8
_ROWS = 1 << 21  # The most signs that are multiplied at once.
_UNCOUPLED = 1e-10  # A coupling angle under this does not join two qubits.


def _layers(schedule: Schedule) -> tuple[Schedule, Schedule, Schedule]:
    """The turns at the start, what follows, and the turns at the end."""
    timed = [k for k, event in enumerate(schedule) if not isinstance(event, Turn)]
    start, stop = (timed[0], timed[-1] + 1) if timed else (0, 0)
    return schedule[:start], schedule[start:stop], schedule[stop:]


def solvable(network: Network, schedule: Schedule, gain: float) -> Array:
    """For each qubit, whether it allows the closed form."""
    allowed = network.diagonal & (network.decay == 0)
    for event in {event for event, _ in leaves(_layers(schedule)[1])}:
        if not allowed.any():
            break
        if isinstance(event, Turn):
            partial = (event.angles * gain % 180 != 0) & ~np.isnan(event.phases)
            allowed[event.qubits[partial]] = False
        elif isinstance(event, Pulse):
            for targets, samples in zip(event.targets, event.samples, strict=True):
                allowed[targets] &= not samples.any()
    return np.asarray(allowed)


@dataclass
class _Phases:
    """What a stretch of a schedule adds up to, in the toggling frame at its start.

    Attributes:
        signs: Of each qubit's Z at the end.
        times: For each Hamiltonian, the signed time for which each of its zz terms acted.
        exposures: The same for each qubit's z term, a row for each Hamiltonian.
        turned: The angle on each Z from the turns themselves.
    """

    signs: Array
    times: list[Array]
    exposures: Array
    turned: Array


class _Summer:
    """Adds up phases for n qubits with the given zz terms (two arrays of qubits a Hamiltonian)."""

    def __init__(self, n: int, edges: list[tuple[Array, Array]], gain: float) -> None:
        self.n, self.edges, self.gain = n, edges, gain

    def total(self, schedule: Schedule) -> _Phases:
        times = [np.zeros(len(first)) for first, _ in self.edges]
        total = _Phases(np.ones(self.n), times, np.zeros((len(times), self.n)), np.zeros(self.n))
        pending: list[tuple[Wait, Array]] = []
        for event in schedule:
            if isinstance(event, Wait):
                pending.append((event, total.signs.copy()))
                if len(pending) * self.n > _ROWS:
                    self._add_waits(total, pending)
                    pending = []
            elif isinstance(event, Turn):
                self._add_turn(total, event)
            elif isinstance(event, Loop):
                self._add_loop(total, self.total(event.body), event.count)
        self._add_waits(total, pending)
        return total

    def _add_turn(self, total: _Phases, turn: Turn) -> None:
        # A π pulse at phase φ is X exp(iφZ), up to a global phase.
        about_z = np.isnan(turn.phases)
        flips = ~about_z & (turn.angles * self.gain % 360 != 0)
        degrees = np.where(about_z, turn.angles / 2, np.where(flips, -turn.phases, 0))
        total.turned[turn.qubits] += total.signs[turn.qubits] * np.radians(degrees)
        total.signs[turn.qubits[flips]] *= -1

    def _add_waits(self, total: _Phases, waits: list[tuple[Wait, Array]]) -> None:
        for which in {wait.hamiltonian for wait, _ in waits}:
            own = [(wait, signs) for wait, signs in waits if wait.hamiltonian == which]
            signs = np.array([signs for _, signs in own])
            weighted = signs * np.array([seconds(wait.length) for wait, _ in own])[:, None]
            total.exposures[which] += weighted.sum(axis=0)
            first, second = self.edges[which]
            if 50 * len(first) > self.n**2:
                total.times[which] += (weighted.T @ signs)[first, second]
            else:
                for row, plain in zip(weighted, signs, strict=True):
                    total.times[which] += row[first] * plain[second]

    def _add_loop(self, total: _Phases, cycle: _Phases, count: int) -> None:
        def repeats(signs: Array) -> Array:
            """A term whose sign one cycle turns over cancels in pairs of cycles."""
            return np.where(signs > 0, float(count), count % 2)

        for times, more, (a, b) in zip(total.times, cycle.times, self.edges, strict=True):
            times += (
                total.signs[a] * total.signs[b] * repeats(cycle.signs[a] * cycle.signs[b]) * more
            )
        total.exposures += total.signs * repeats(cycle.signs) * cycle.exposures
        total.turned += total.signs * repeats(cycle.signs) * cycle.turned
        total.signs *= cycle.signs ** (count % 2)


def _product(turns: Schedule, n: int, gain: float) -> Array:
    spinors = np.tile(np.eye(2, dtype=complex), (n, 1, 1))
    for turn in turns:
        if isinstance(turn, Turn):
            spinors[turn.qubits] = turn.spinors(gain) @ spinors[turn.qubits]
    return spinors


@dataclass(frozen=True, eq=False)
class _Couplings:
    """θ as a symmetric sparse matrix: row q is at starts[q]:starts[q + 1] of the other arrays."""

    starts: Array
    columns: Array
    angles: Array

    @classmethod
    def of(cls, n: int, first: Array, second: Array, angles: Array) -> _Couplings:
        rows = np.concatenate([first, second])
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(n + 1))
        return cls(starts, np.concatenate([second, first])[order], np.tile(angles, 2)[order])

    def row(self, q: int) -> Array:
        own = slice(self.starts[q], self.starts[q + 1])
        return np.bincount(self.columns[own], self.angles[own], len(self.starts) - 1)


@dataclass(frozen=True, eq=False)
class Ising:
    """The state `after` · exp(-i (Σ a Z + Σ θ ZZ)) · `before` of the initial one.

    Attributes:
        qubits: Positions in the system, in rising order.
        local: a.
        exposure: The signed time for which a further z term would have acted on each qubit.
    """

    qubits: Array
    thermal: bool
    before: Array
    after: Array
    local: Array
    exposure: Array
    couplings: _Couplings

    @classmethod
    def solve(cls, network: Network, schedule: Schedule, qubits: Array, gain: float) -> Ising:
        """For `qubits` that are `solvable` and coupled to no others."""
        n, place = len(qubits), np.full(network.size, -1)
        place[qubits] = np.arange(n)
        edges, strengths, fields = [], [], []
        for terms in network.terms:
            first, second = place[terms.first // 3], place[terms.second // 3]
            pair, single = (first >= 0) & (first != second), (first >= 0) & (first == second)
            edges.append((first[pair], second[pair]))
            strengths.append(terms.values[pair])
            fields.append(np.bincount(first[single], terms.values[single], n))

        opening, middle, closing = _layers(restrict(schedule, qubits, network.size))
        total = _Summer(n, edges, gain).total(middle)
        first, second = map(np.concatenate, zip(*edges, strict=True))
        angles = np.concatenate(strengths) * np.concatenate(total.times)
        return cls(
            qubits,
            network.thermal,
            _product(opening, n, gain),
            _product(closing, n, gain) @ PAULI[(total.signs < 0).astype(int)],
            total.turned + np.sum(np.array(fields) * total.exposures, axis=0),
            total.exposures.sum(axis=0),
            _Couplings.of(n, first, second, angles),
        )

    def shifted(self, shifts: Array) -> Ising:
        """With further z terms, in Hz."""
        return replace(self, local=self.local + np.pi * shifts * self.exposure)

    @cached_property
    def _start(self) -> tuple[Array, Array]:
        """Each qubit's z, and its x + iy, after the first rotations."""
        up, down = self.before[:, 0, 0], self.before[:, 1, 0]
        return np.abs(up) ** 2 - np.abs(down) ** 2, 2 * up.conj() * down

    def expect(self, factors: Mapping[int, Axis]) -> float:
        """The mean of a product of Pauli matrices; the work grows as 3^weight."""
        sites = np.searchsorted(self.qubits, list(factors))
        paulis = PAULI[[1 + AXES.index(axis) for axis in factors.values()]]
        seen = self.after[sites].conj().swapaxes(1, 2) @ paulis @ self.after[sites]
        rows = np.array([self.couplings.row(q) for q in sites])
        involved = np.asarray(rows.any(axis=0))
        involved[sites] = True
        near = np.flatnonzero(involved)
        own = np.searchsorted(near, sites)
        z, plus = self._start

        # Each observed qubit is taken along z (0), or as a coherence of order ±1.
        options = [
            [
                order
                for order, size in ((0, o[0, 0]), (1, o[1, 0]), (-1, o[1, 0]))
                if abs(size) > 1e-15
            ]
            for o in seen
        ]
        orders = np.array(list(itertools.product(*options)))
        angles = 2 * orders @ rows[:, near]
        cosine, sine = np.cos(angles) + 0j, -1j * np.sin(angles)
        coherence = seen[:, 1, 0] * plus[sites].conj() * np.exp(-2j * self.local[sites]) / 2
        # A qubit's factor is `plain` from the identity in its state, and `polar` from the rest.
        plain, polar = cosine.copy(), z[near] * sine
        plain[:, own] = np.where(orders, 0, seen[:, 0, 0] * sine[:, own])
        polar[:, own] = np.select(
            [orders > 0, orders < 0],
            [coherence, coherence.conj()],
            seen[:, 0, 0] * z[sites] * cosine[:, own],
        )
        if not self.thermal:
            return float(np.prod(plain + polar, axis=1).sum().real)
        polar[:, 1:] *= np.cumprod(plain[:, :-1], axis=1)
        polar[:, :-1] *= np.cumprod(plain[:, :0:-1], axis=1)[:, ::-1]
        return float(polar.sum().real)

    def clusters(self, wanted: Array) -> list[Kets]:
        """The entangled sets that hold the `wanted` positions, each as a full state."""
        n, z = len(self.qubits), self._start[0]
        first = np.repeat(np.arange(n), np.diff(self.couplings.starts))
        second, angles = self.couplings.columns, self.couplings.angles
        # A qubit that stays along z only adds a z term to its neighbours.
        still = (np.abs(self._start[1]) < 1e-15) & (not self.thermal)
        local = self.local + np.bincount(first, angles * (z * still)[second], n)
        joined = (np.abs(np.sin(angles)) > _UNCOUPLED) & ~still[first] & ~still[second]
        labels = components(n, first[joined], second[joined])
        chosen = set(labels[np.isin(self.qubits, wanted)].tolist())
        sets = [sites for sites in classes(labels) if sites[0] in chosen]
        require_draw(max(map(len, sets), default=0), self.thermal)

        parts = []
        for sites in sets:
            hamiltonian = np.zeros((3 * len(sites), 3 * len(sites)))
            pairs = np.array([self.couplings.row(q)[sites] for q in sites])
            hamiltonian[2::3, 2::3] = np.triu(pairs, 1) + np.diag(local[sites] % math.tau)
            states = site_map(self.before[sites])(initial_kets(len(sites), self.thermal))
            states = site_map(self.after[sites])(states * np.exp(-1j * diagonal(hamiltonian)))
            parts.append(Kets(self.qubits[sites], states, self.thermal))
        return parts
