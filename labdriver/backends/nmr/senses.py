"""Chooses the sense of each π pulse, so that the couplings' errors cancel.

While a spin is being turned about x, a coupling Z Z acts as Y Z, which no delay can make up for.
A π pulse about -x is the same rotation with the opposite error. The errors of all pulses are
carried to the start of the shot and summed, and senses are changed while that shrinks the sum.
A repeated cycle is treated by itself, and taken up to four times over if its error would build up.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from labdriver.backends.nmr.lines import Complex
from labdriver.backends.nmr.matrices import SpinMatrices, rotation_matrix
from labdriver.backends.nmr.selective import resampled
from labdriver.backends.nmr.shot import clusters
from labdriver.backends.nmr.transmitters import Transmitter
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.spins.system import SpinSystem

MAX_SPINS = 4

_SLICES = 12
# An error operator of this size changes values by up to twice as much.
_TOLERATED = 0.002
_MOST_PULSES = 4000
_RESTART_MOMENTS = 400
"""A search that ends too high starts afresh, the more often the fewer moments it has."""
_NONE = frozenset[str]()
_HADAMARD = ((0, 0, 0), (1, 0, 1), (0, 1, 1), (1, 1, 0))

Pulses = tuple[Pulse, ...]


@dataclass(frozen=True, eq=False)
class _Moment:
    """Pulses that follow closely, and their error for each set of spins whose sense is changed."""

    pulses: Pulses
    errors: dict[frozenset[str], Complex]


class Senses:
    """For systems of up to MAX_SPINS. `channels` are by spin."""

    def __init__(
        self, system: SpinSystem, channels: Mapping[str, Transmitter], tick: float, gap: int
    ) -> None:
        self._names, self._tick, self._gap = system.names, tick, gap
        self._heights = {
            name: resampled(channel.envelope, _SLICES).real
            if channel.is_shared and channel.envelope is not None
            else np.ones(1)
            for name, channel in channels.items()
        }
        # Writing out more cycles of selective pulses would use up the slots for shapes.
        self._may_unroll = not any(channel.is_shared for channel in channels.values())
        self._matrices = SpinMatrices(system.names)
        self._hamiltonian = self._matrices.hamiltonian(system.terms)
        self._options = lru_cache(maxsize=1024)(self._unitaries)

    def chosen(self, table: PulseTable) -> PulseTable:
        """The table with some phases turned by 180°, where that is worth while."""
        if sum(len(block.pulses) for block in table.blocks) > _MOST_PULSES:
            return table
        blocks = [part for block in table.blocks for part in self._cycle(block)]
        evolution, now = self._waited(0), table.start
        moments: dict[int, list[_Moment]] = {}
        settled = []
        for place, block in enumerate(blocks):
            evolution = self._waited(block.start - now) @ evolution
            if block.count == 1:
                moments[place], evolution = self._walk(block.pulses, evolution)
            elif block.count * len(block.pulses) <= _MOST_PULSES:
                # What a loop leaves is settled, but other pulses may yet make up for it.
                passes, evolution = self._walk(tuple(block), evolution)
                error = np.sum([moment.errors[_NONE] for moment in passes], axis=0)
                settled.append(_Moment((), {_NONE: error}))
            else:
                once = self._walk(block.pulses, self._waited(0))[1]
                pause = self._waited(block.period - (Block(block.pulses).end - block.start))
                evolution = once @ np.linalg.matrix_power(pause @ once, block.count - 1) @ evolution
            now = block.end
        everything = [moment for own in moments.values() for moment in own] + settled
        changes = iter(_descend(everything, [_NONE] * len(everything), _TOLERATED)[0])
        for place, own in moments.items():
            blocks[place] = Block(tuple(p for m in own for p in _turned(m.pulses, next(changes))))
        return replace(table, blocks=tuple(blocks))

    def _cycle(self, block: Block) -> list[Block]:
        """A repeated block as a loop over one, two or four cycles, and any cycles left over."""
        best: tuple[float, list[Block]] = (np.inf, [block])
        for size in (1, 2, 4) if self._may_unroll else (1,):
            count, left = divmod(block.count, size)
            if count < 2 or best[0] <= _TOLERATED:
                break
            pulses = tuple(Block(block.pulses, size, block.period))
            moments = self._walk(pulses, self._waited(0))[0]
            # Turning each spin's pulses by its own Hadamard row cancels all errors of first order.
            rows = [_HADAMARD[(m.pulses[0].start - block.start) // block.period] for m in moments]
            start = [frozenset(itertools.compress(self._names, row)) for row in rows]
            changes, error = _descend(moments, start, _TOLERATED / count)
            if error * count < best[0]:
                body = (
                    p for m, c in zip(moments, changes, strict=True) for p in _turned(m.pulses, c)
                )
                period = size * block.period
                rest = tuple(
                    pulse.later(count * period) for pulse in pulses[: left * len(block.pulses)]
                )
                loop = Block(tuple(body), count, period)
                best = error * count, [loop, Block(rest)] if rest else [loop]
        # Composite pulses are long, and a few cycles of them leave a loop too little choice.
        is_composite = any(len(m) > 4 for m in clusters(block.pulses, self._gap + 1))
        if self._may_unroll and is_composite and 1 < block.count < 16 and best[0] > 2 * _TOLERATED:
            return [Block(tuple(block))]
        return best[1]

    def _waited(self, ticks: int) -> Complex:
        return self._matrices.evolution(self._hamiltonian, ticks * self._tick)

    def _walk(self, pulses: Pulses, evolution: Complex) -> tuple[list[_Moment], Complex]:
        moments, now = [], pulses[0].start
        for cluster in clusters(pulses, self._gap + 1):
            start = cluster[0].start
            before = self._waited(start - now) @ evolution
            options = self._options(tuple(p.later(-start) for p in cluster))
            mean = np.mean(list(options.values()), axis=0)
            left, _, right = np.linalg.svd(mean)
            evolution, now = left @ right @ before, max(pulse.end for pulse in cluster)
            errors = {c: evolution.conj().T @ (u - mean) @ before for c, u in options.items()}
            moments.append(_Moment(tuple(cluster), errors))
        return moments, evolution

    def _unitaries(self, pulses: Pulses) -> dict[frozenset[str], Complex]:
        free = [name for name in self._names if _has_two_senses(pulses, name)]
        subsets = (itertools.combinations(free, size) for size in range(len(free) + 1))
        changes = [frozenset(subset) for subset in itertools.chain(*subsets)]
        unitaries = [self._unitary(_turned(pulses, change)) for change in changes]
        # A π pulse and its opposite differ by a sign, which is no error.
        return {
            change: unitary * np.sign(np.vdot(unitaries[0], unitary).real)
            for change, unitary in zip(changes, unitaries, strict=True)
        }

    def _unitary(self, pulses: Pulses) -> Complex:
        total = self._waited(0)
        turns = [np.radians(p.angle) * self._matrices.along(p.qubit, p.phase) for p in pulses]
        cuts = (np.linspace(p.start, p.end, len(self._heights[p.qubit]) + 1) for p in pulses)
        edges = np.unique(np.concatenate(list(cuts))).tolist()
        for begin, end in zip(edges, [*edges[1:], edges[-1]], strict=True):
            hamiltonian = self._hamiltonian
            for pulse, turn in zip(pulses, turns, strict=True):
                if not pulse.length and pulse.start == begin:
                    total = self._matrices.evolution(turn, 1) @ total
                elif pulse.start <= begin < pulse.end:
                    heights = self._heights[pulse.qubit]
                    share = ((begin + end) / 2 - pulse.start) / pulse.length
                    height = heights[int(share * len(heights))] / heights.mean()
                    hamiltonian = hamiltonian + height * turn / (pulse.length * self._tick)
            total = self._matrices.evolution(hamiltonian, (end - begin) * self._tick) @ total
        return total


def _has_two_senses(pulses: Pulses, name: str) -> bool:
    """Whether a spin's scheme pulses give the same rotation with all their phases turned."""
    own = [p for p in pulses if p.qubit == name and p.role == "scheme" and p.phase is not None]
    turns = (rotation_matrix(pulse.angle, pulse.phase) for pulse in reversed(own))
    return bool(own) and bool(np.abs(reduce(np.matmul, turns)[0]).min() < 1e-9)


def _turned(pulses: Pulses, names: frozenset[str]) -> Pulses:
    return tuple(
        pulse._replace(phase=(pulse.phase + 180) % 360)
        if pulse.qubit in names and pulse.role == "scheme" and pulse.phase is not None
        else pulse
        for pulse in pulses
    )


def _descend(
    moments: Sequence[_Moment], start: Sequence[frozenset[str]], enough: float
) -> tuple[list[frozenset[str]], float]:
    """Change one moment at a time, the best first, until the summed error is small enough."""
    changes = [change & max(m.errors, key=len) for m, change in zip(moments, start, strict=True)]
    if not moments:
        return changes, 0.0
    choices = [(place, change) for place, m in enumerate(moments) for change in m.errors]
    places = np.array([place for place, _ in choices])
    errors = np.array([moments[place].errors[change].ravel() for place, change in choices])
    errors /= errors.shape[1] ** 0.25
    numbers = {choice: number for number, choice in enumerate(choices)}
    taken = np.array([numbers[choice] for choice in enumerate(changes)])
    firsts, rng = np.searchsorted(places, np.arange(len(moments) + 1)), np.random.default_rng(0)
    best, least = taken, np.inf
    for _ in range(1 + _RESTART_MOMENTS // len(moments)):
        while (size := float(np.linalg.norm(total := errors[taken].sum(axis=0)))) > enough:
            sizes = np.linalg.norm(total + errors - errors[taken[places]], axis=1)
            if sizes[move := int(np.argmin(sizes))] > size - 1e-9:
                break
            taken[places[move]] = move
        if size < least - 1e-9:
            best, least = taken, size
        if least <= enough:
            break
        taken = rng.integers(firsts[:-1], firsts[1:])
    return [choices[choice][1] for choice in best], least
