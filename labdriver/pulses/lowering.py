"""From a pulse table to the plays of one AWG channel, with every qubit's frame tracked.

A tone of Rabi frequency Ω(t) at Δ below a qubit gives it the AC Stark phase ∫ Ω²/2Δ dt, in
turns. Each qubit's own tones follow the phase s that it has gathered, and a π pulse takes it
out altogether, since Rz(s) R_φ(π) = R_{φ+s/2}(π). That will not do for an idle qubit with x or y
terms, which do not follow its frame: it gets detuned tones with the opposite shift.
A neighbouring tone also weakens a qubit's own by Ω²/4Δ², which its amplitude makes up for.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.pulses.tones import Envelope, Loop, Play, Tone, Track

# The spectrum of a Hann or square envelope has a null this many cycles from its centre.
_CANCELLING_CYCLES = 4
_CANCELLING_ROUNDS = 4
_NEGLIGIBLE_TURNS = 1e-5
_DIGITS = 12


def lower(
    table: PulseTable,
    offsets: Mapping[str, float],
    envelope: Envelope,
    *,
    origin: int,
    delay: int = 0,
    stark: bool = True,
    transverse: frozenset[str] = frozenset(),
) -> Track:
    """The track of the channel that drives the qubits in `offsets`.

    Args:
        origin: The time in the table, in ticks, of the shot's first sample.
        delay: The channel's delay in ticks.
        stark: Whether to correct AC Stark phases.
        transverse: The qubits whose Stark phases must be undone and not just tracked.
    """
    frames = _Frames(table.tick, offsets, envelope, stark, transverse, -origin - delay)
    items: list[Play | Loop] = []
    pending: list[Pulse] = []
    for block in table.blocks:
        pulses = tuple(pulse for pulse in block.pulses if pulse.qubit in offsets)
        if not pulses:
            continue
        own = Block(pulses, block.count, block.period)
        loop = _loop_of(own, pending)
        if loop is None:
            pending.extend(own)
            continue
        head, body, tail = loop
        items.extend(frames.plays([*pending, *head]))
        items.extend(frames.looped(body))
        pending = tail
    items.extend(frames.plays(pending))
    return Track(table.tick, envelope, offsets, tuple(items), delay, frames.ahead())


def _loop_of(block: Block, earlier: list[Pulse]) -> tuple[list[Pulse], Block, list[Pulse]] | None:
    """A block as a head, a loop and a tail, cut where the channel is silent.

    Pulses that touch make one play, so a loop can neither begin nor end between them.
    """
    if block.count < 4:
        return None
    twice = list(Block(block.pulses, 2, block.period))
    size = len(block.pulses)
    busy = max(pulse.end for pulse in [*earlier, *block.pulses])
    for cut in range(size, 2 * size):
        if twice[cut].start > busy:
            shifted = [*twice, *_shifted(block.pulses, 2 * block.period)]
            body = Block(tuple(shifted[cut : cut + size]), block.count - 2, block.period)
            tail = _shifted(block.pulses[cut - size :], (block.count - 1) * block.period)
            return twice[:cut], body, tail
        busy = max(busy, twice[cut].end)
    return None


def _shifted(pulses: Iterable[Pulse], ticks: int) -> list[Pulse]:
    return [pulse.later(ticks) for pulse in pulses]


def _touching(pulses: Iterable[Pulse]) -> Iterator[list[Pulse]]:
    group: list[Pulse] = []
    end = 0
    for pulse in pulses:
        if group and pulse.start > end:
            yield group
            group = []
        end = max(end, pulse.end) if group else pulse.end
        group.append(pulse)
    if group:
        yield group


@dataclass(frozen=True)
class _Draft:
    """A tone before its phase is corrected, and whether it is a π pulse."""

    tone: Tone
    flips: bool


class _Frames:
    """Turns pulses into plays, in order, keeping the phase by which each qubit is ahead."""

    def __init__(
        self,
        tick: Fraction,
        offsets: Mapping[str, float],
        envelope: Envelope,
        stark: bool,
        transverse: frozenset[str],
        shift: int,
    ) -> None:
        self._tick = float(tick)
        self._offsets = offsets
        self._envelope = envelope
        self._corrects = stark
        self._transverse = [qubit for qubit in offsets if stark and qubit in transverse]
        self._shift = shift
        self._virtual = dict.fromkeys(offsets, 0.0)
        self._stark = dict.fromkeys(offsets, 0.0)

    def ahead(self) -> dict[str, float]:
        return {qubit: (self._virtual[qubit] + self._stark[qubit]) % 1 for qubit in self._offsets}

    def plays(self, pulses: Iterable[Pulse]) -> list[Play]:
        plays = (self._play(group) for group in _touching(pulses))
        return [play for play in plays if play is not None]

    def looped(self, block: Block) -> Iterator[Play | Loop]:
        """Write out repeats until the frames recur, and loop from there."""
        seen: dict[tuple[float, ...], int] = {}
        passes: list[tuple[dict[str, float], dict[str, float], list[Play]]] = []
        driven = {pulse.qubit for pulse in block.pulses if pulse.length} | set(self._transverse)
        done = 0
        while done < block.count:
            key = tuple(
                round(phases[qubit] % 1, _DIGITS - 2) % 1
                for qubit in driven
                for phases in (self._virtual, self._stark)
            )
            if key in seen:
                break
            seen[key] = done
            virtual, stark = dict(self._virtual), dict(self._stark)
            passes.append((virtual, stark, self.plays(_shifted(block.pulses, done * block.period))))
            done += 1
        first = seen[key] if done < block.count else done
        for _, _, plays in passes[:first]:
            yield from plays
        if first == done:
            return
        size = done - first
        count = (block.count - first) // size
        body = tuple(play for _, _, plays in passes[first:] for play in plays)
        if body:
            yield Loop(count, size * block.period, body)
        # Idle qubits gather the same phase in every pass.
        for now, then in zip((self._virtual, self._stark), passes[first][:2], strict=True):
            for qubit in now.keys() - driven:
                now[qubit] += (count - 1) * (now[qubit] - then[qubit])
        for repeat in range(first + count * size, block.count):
            yield from self.plays(_shifted(block.pulses, repeat * block.period))

    def _play(self, pulses: list[Pulse]) -> Play | None:
        begin = min((pulse.start for pulse in pulses if pulse.length), default=0)
        drafts = [draft for pulse in pulses for draft in self._drafts(pulse, begin)]
        if not drafts:
            return None
        length = max(draft.tone.start for draft in drafts) + len(self._envelope)
        tones = [draft.tone for draft in drafts]
        if self._corrects:
            tones = self._corrected(drafts, self._cancelling(tones, length))
        tones = [replace(tone, phase=round(tone.phase % 1, _DIGITS) % 1) for tone in tones]
        return Play(begin + self._shift, length, tuple(sorted(tones, key=lambda t: t.start)))

    def _drafts(self, pulse: Pulse, begin: int) -> Iterator[_Draft]:
        if pulse.phase is None:
            self._virtual[pulse.qubit] = (self._virtual[pulse.qubit] - pulse.angle / 360) % 1
            return
        size = len(self._envelope)
        pieces, left_over = divmod(pulse.length, size)
        if left_over or not pieces:
            raise ValueError(f"{pulse} is not a whole number of envelopes of {size} ticks")
        angle = pulse.angle / pieces
        rabi = angle / 360 / (self._envelope.area * self._tick)
        phase = pulse.phase / 360 + self._virtual[pulse.qubit]
        for piece in range(pieces):
            tone = Tone(pulse.qubit, pulse.start - begin + piece * size, rabi, phase)
            yield _Draft(tone, angle == 180)

    def _pull(self, tone: Tone, qubit: str) -> float:
        """The Stark phase that a tone gives a qubit."""
        if tone.qubit == qubit and not tone.detuning:
            return 0.0
        distance = self._distance(tone, qubit) * self._tick
        return (tone.rabi * self._tick) ** 2 * self._envelope.pull(distance)

    def _distance(self, tone: Tone, qubit: str) -> float:
        return self._offsets[qubit] - self._offsets[tone.qubit] - tone.detuning

    def _weakening(self, tone: Tone, everything: list[Tone]) -> float:
        """The share of a tone's effect that is lost: Ω²/4Δ² for each tone beside it."""
        return sum(
            (other.rabi / (2 * self._distance(other, tone.qubit))) ** 2
            * self._envelope.overlap(other.start - tone.start)
            for other in everything
            if other.qubit != tone.qubit
        )

    def _cancelling(self, tones: list[Tone], length: int) -> list[Tone]:
        """Tones that take out the Stark phases of the idle qubits with x or y terms.

        Each also turns its qubit a little, as the cube of its strength. So a long play gets many
        weak ones, whose signs alternate.
        """
        driven = {tone.qubit for tone in tones}
        size = len(self._envelope)
        detuning = _CANCELLING_CYCLES / (size * self._tick)
        unit_pull = self._tick**2 * self._envelope.pull(detuning * self._tick)
        count, spare = divmod(length, size)
        cancelling: dict[str, list[Tone]] = {}
        # These tones shift the other qubits a little too, so go round until they agree.
        for _ in range(_CANCELLING_ROUNDS):
            for qubit in self._transverse:
                if qubit in driven:
                    continue
                cancelling.pop(qubit, None)
                others = chain(tones, *cancelling.values())
                phase = self._stark[qubit] + sum(self._pull(tone, qubit) for tone in others)
                if abs(phase) > _NEGLIGIBLE_TURNS:
                    rabi = round(math.sqrt(abs(phase) / (count * unit_pull)), 3)
                    signed = math.copysign(detuning, phase)
                    cancelling[qubit] = [
                        Tone(qubit, spare // 2 + n * size, rabi, n % 2 / 2, signed)
                        for n in range(count)
                    ]
        return list(chain(*cancelling.values()))

    def _corrected(self, drafts: list[_Draft], cancelling: list[Tone]) -> list[Tone]:
        """Give each tone its qubit's Stark phase, and move the frames on to the play's end."""
        everything = [*(draft.tone for draft in drafts), *cancelling]
        corrected = []
        for qubit in self._offsets:
            pulls = [(tone.start, pull) for tone in everything if (pull := self._pull(tone, qubit))]
            own = [draft for draft in drafts if draft.tone.qubit == qubit]
            absorbing = max((i for i, draft in enumerate(own) if draft.flips), default=None)
            at_end = self._stark[qubit] + sum(pull for _, pull in pulls)
            ahead = self._stark[qubit]
            for place, draft in enumerate(own):
                tone = draft.tone
                gathered = sum(p * self._envelope.delivered(tone.start - at) for at, p in pulls)
                phase = tone.phase + ahead + gathered
                if place == absorbing:
                    phase -= at_end / 2
                    ahead -= at_end
                overlapping = tuple(
                    (at - tone.start, pull)
                    for at, pull in pulls
                    if abs(at - tone.start) < len(self._envelope)
                )
                rabi = tone.rabi * (1 + self._weakening(tone, everything))
                corrected.append(replace(tone, rabi=rabi, phase=phase, pulls=overlapping))
            self._stark[qubit] = at_end if absorbing is None else 0.0
        return [*corrected, *cancelling]
