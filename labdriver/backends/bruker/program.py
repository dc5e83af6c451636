"""Writes an experiment as a pulse program, shapes and parameters. See docs/bruker.md."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np

from labdriver.backends.bruker.job import Job
from labdriver.backends.bruker.profile import BrukerProfile
from labdriver.backends.bruker.shapes import shape_file, watts
from labdriver.backends.nmr.backend import PHASE_CYCLE, Experiment, NmrProgram
from labdriver.backends.nmr.profile import SIGNS
from labdriver.backends.nmr.selective import Waveform
from labdriver.backends.nmr.shot import Burst, clusters
from labdriver.backends.nmr.transmitters import Grid, Transmitter
from labdriver.errors import InputError
from labdriver.inputs.units import format_quantity

EXCHANGE_SCRIPT = Path(__file__).parent / "topspin" / "labdriver_exchange.py"
"""The script to copy into TopSpin's exp/stan/nmr/py/user for `link: exchange`."""

_PHASE_PROGRAMS = 31
_LOOP_COUNTERS = 32
_DISK_DELAY = 0.03
_COMMENT_COLUMN = 44


@dataclass(frozen=True)
class BrukerProgram(NmrProgram):
    """`listing` is the job's parameters for people, with units and each spin's frame."""

    job: Job
    listing: str
    needs_script: bool

    def files(self) -> Mapping[str, bytes]:
        texts = {
            self.job.parameters["PULPROG"]: self.job.program,
            **self.job.shapes,
            "parameters.txt": self.listing,
        }
        if self.needs_script:
            texts[EXCHANGE_SCRIPT.name] = EXCHANGE_SCRIPT.read_text(encoding="ascii")
        return {name: text.encode("ascii") for name, text in texts.items()}


def write_program(
    experiment: Experiment,
    profile: BrukerProfile,
    channels: tuple[Transmitter, ...],
    grid: Grid,
    *,
    may_cycle: bool,
) -> BrukerProgram:
    """`may_cycle` says whether turning all phases of a channel leaves the Hamiltonian alone."""
    return _Writer(experiment, profile, channels, grid, may_cycle).program()


def _named(text: str, suffix: str) -> str:
    """A name that only this text has, so that no other file need ever be replaced."""
    return f"ld_{hashlib.sha256(text.encode('ascii')).hexdigest()[:12]}.{suffix}"


def _decimal(value: Fraction) -> str:
    return f"{(Decimal(value.numerator) / value.denominator).normalize():f}"


def _plain(text: str) -> str:
    """A user's word, with nothing that could end a comment or mean something to TopSpin."""
    return re.sub(r"[^A-Za-z0-9_+-]", "_", text)


def _described(burst: Burst) -> str:
    return " + ".join(
        f"{_plain(pulse.qubit)} {pulse.angle:g}({pulse.phase:g})" for pulse in burst.pulses
    )


class _Writer:
    def __init__(
        self,
        experiment: Experiment,
        profile: BrukerProfile,
        channels: tuple[Transmitter, ...],
        grid: Grid,
        may_cycle: bool,
    ) -> None:
        self._experiment, self._profile, self._grid = experiment, profile, grid
        observed = experiment.observed.number
        # Routing is the same whichever channels a molecule uses: it is the parameter set's.
        order = sorted(range(len(profile.channels)), key=lambda number: number != observed)
        self._routes = dict(sorted((order.index(c.number) + 1, c) for c in channels))
        self._outputs = {channel: output for output, channel in self._routes.items()}
        self._parameters: dict[str, tuple[str, str]] = {}
        self._shapes: dict[str, str] = {}
        self._pulses: dict[tuple[int, int], int] = {}
        self._delays: dict[int, int] = {}
        self._slots: dict[Waveform, int] = {}
        self._notes: list[str] = []

        bursts = [burst for burst, _ in experiment.shot.counted()]
        self._hard = {burst.channel for burst in bursts if burst.waveform is None}
        on_f1 = {self._steps(burst) for burst in bursts if self._outputs[burst.channel] == 1}
        self._cycles = may_cycle and len(on_f1) <= _PHASE_PROGRAMS
        if may_cycle and not self._cycles:
            self._notes.append(
                f"there are more phases than the {_PHASE_PROGRAMS} phase programs, so some are "
                "written inline and the scans are not phase cycled"
            )
        phases = dict.fromkeys(self._phase_key(burst) for burst in bursts)
        numbered = sorted(phases, key=lambda key: not key[1])[:_PHASE_PROGRAMS]
        self._phases = {key: (place + 1) % _PHASE_PROGRAMS for place, key in enumerate(numbered)}

    def program(self) -> BrukerProgram:
        experiment = self._experiment
        self._set_acquisition()
        lines = [
            *self._header(),
            "",
            "#include <Avance.incl>",
            "",
            "1 ze",
            *(f"  20u pl{self._level(f)}:f{f}" for f in self._routes),
            "2 30m",
            self._line("d1", "the shot begins when this ends"),
            *self._body(),
            "  go=2 ph31",
            "  30m mc #0 to 2 F0(zd)",
            "exit",
            "",
            *(self._phase_program(number, *key) for key, number in self._phases.items()),
            self._phase_program(31, 0, self._cycles),
            "",
            *(
                f";{name.replace(' ', '').lower():<7}: {comment}"
                for name, (_, comment) in self._parameters.items()
                if re.match(r"(P|D|L|PLW|SPNAM) |NS", name)
            ),
        ]
        text = "\n".join(lines) + "\n"
        self._parameters = {"PULPROG": (_named(text, "pp"), "pulse program"), **self._parameters}
        scan = float((experiment.delay + experiment.shot.length) * self._grid.tick)
        job = Job(
            text,
            self._shapes,
            {name: value for name, (value, _) in self._parameters.items()},
            self._profile.channels[experiment.observed.number].parameter_set,
            {f: (channel.species, channel.base) for f, channel in self._routes.items()},
            experiment.scans * (_DISK_DELAY + scan + float(experiment.points * experiment.dwell)),
        )
        noted = replace(experiment, notes=(*experiment.notes, *dict.fromkeys(self._notes)))
        listing = "\n".join(self._listing(job)) + "\n"
        return BrukerProgram(noted, job, listing, self._profile.topspin.link == "exchange")

    def _set(self, name: str, value: float | str, comment: str) -> None:
        if not isinstance(value, str) and not math.isfinite(value):
            raise InputError(f"{name} would be {value}; check the profile", ("instrument",))
        self._parameters[name] = (value if isinstance(value, str) else f"{value:.10g}", comment)

    def _set_acquisition(self) -> None:
        experiment = self._experiment
        for f, channel in self._routes.items():
            self._set(f"O{f}", channel.centre, f"Hz from BF{f} to the transmitter")
        self._set("TD", 2 * experiment.points, "real and imaginary points")
        self._set("SWH", float(1 / experiment.dwell), "Hz, spectral width")
        self._set("DE", self._profile.acquisition.dead_time * 1e6, "us, before the first point")
        self._set("NS", experiment.scans, "scans" + self._cycles * ", best a multiple of 4")
        self._set("DS", 0, "dummy scans")
        self._set("TD0", 1, "repeats of all scans")
        self._set("D 1", _decimal(experiment.delay * self._grid.tick), "s, relaxation delay")

    def _header(self) -> Iterator[str]:
        yield ";Refocusing experiment, written by labdriver. Values are in parameters.txt."
        yield ";Comments give each spin's rotation as angle(phase), in its own frame."
        for f, channel in self._routes.items():
            spins = ", ".join(map(_plain, channel.offsets))
            yield f";f{f}: {_plain(channel.species)} ({spins}){', observed' * (f == 1)}"

    def _listing(self, job: Job) -> Iterator[str]:
        profile = self._profile
        yield f"; Start from the parameter set {job.parameter_set}, which must have"
        for f, channel in self._routes.items():
            yield f"{f'NUC{f}':<10}= {_plain(channel.species)}"
            yield f"{f'BF{f}':<10}= {channel.base / 1e6:<22.12g}; MHz"
        yield "; and set"
        for name, (value, comment) in self._parameters.items():
            yield f"{name:<10}= {value:<22}; {comment}"
        yield ";"
        yield f"; Sense of phases: {profile.phase_sense}; in shapes: {profile.shape_phase_sense}."
        yield "; A spin's frame is its lead at go over one that has turned at its offset since d1."
        for f, channel in self._routes.items():
            keys = profile.channels[channel.number]
            yield f"; f{f}: a 90 degree pulse takes {keys.p90 * 1e6:.8g} us at {keys.power:.8g} W"
            for name, offset in channel.offsets.items():
                frame = round((self._experiment.shot.frames[name] + 0.5) % 1 * 360 - 180, 2) + 0
                yield f";   {_plain(name)}: offset {offset:.10g} Hz, frame {frame:.2f} degrees"

    def _body(self) -> Iterator[str]:
        now = loops = 0
        for passage in self._experiment.shot.passages:
            start, label = passage.bursts[0].start, ""
            if passage.count > 1:
                loops += 1
                label = str(2 + loops)
            for moment in clusters(passage.bursts, self._grid.shortest):
                yield from self._wait(moment[0].start - now)
                roles = "/".join(dict.fromkeys(burst.pulses[0].role for burst in moment))
                comment = f"{roles}: {', '.join(map(_described, moment))}"
                yield self._line(self._moment(moment), comment, label)
                now, label = max(burst.end for burst in moment), ""
            if passage.count > 1:
                yield from self._wait(start + passage.period - now)
                times = str(passage.count)
                if loops < _LOOP_COUNTERS:
                    self._set(f"L {loops}", passage.count, "repeats of the cycle")
                    times = f"l{loops}"
                yield f"  lo to {2 + loops} times {times}"
                now = start + passage.count * passage.period
        yield from self._wait(self._experiment.shot.length - now)

    @staticmethod
    def _line(statement: str, comment: str, label: str = "") -> str:
        return f"{label:<1} {statement}".ljust(_COMMENT_COLUMN) + f" ;{comment}"

    def _wait(self, ticks: int) -> Iterator[str]:
        if ticks:
            yield f"  {self._delay(ticks)}"

    def _moment(self, bursts: list[Burst]) -> str:
        """Pulses that overlap: one train for each channel, all starting together."""
        bursts_by_output = sorted(bursts, key=lambda burst: self._outputs[burst.channel])
        is_centred = len({burst.start + burst.end for burst in bursts}) == 1 < len(bursts)
        trains: dict[int, list[str]] = {}
        ends: dict[int, int] = {}
        for burst in bursts_by_output:
            f = self._outputs[burst.channel]
            train = trains.setdefault(f, [])
            if (silence := burst.start - ends.get(f, bursts[0].start)) and not is_centred:
                train.append(self._delay(silence))
            train.append(self._pulse(burst))
            ends[f] = burst.end
        text = " ".join(f"({' '.join(train)}):f{f}" for f, train in trains.items())
        return f"(center {text})" if is_centred else text

    def _delay(self, ticks: int) -> str:
        seconds = ticks * self._grid.tick
        if ticks < self._grid.shortest:
            shortest = format_quantity(float(self._grid.shortest * self._grid.tick), "s")
            raise InputError(
                f"the shot needs a delay of {format_quantity(float(seconds), 's')}, and the "
                f"shortest is {shortest}; use a duration of 0, or of {shortest} or more",
                ("instrument", "limits", "shortest_event"),
            )
        is_free = len(self._delays) + 2 < self._profile.limits.slots
        if ticks not in self._delays and is_free and ticks != self._grid.gap:
            self._delays[ticks] = len(self._delays) + 2
            self._set(f"D {self._delays[ticks]}", _decimal(seconds), "s, delay between pulses")
        # A delay written as a number needs no slot.
        return (
            f"d{self._delays[ticks]}" if ticks in self._delays else f"{_decimal(seconds * 10**6)}u"
        )

    def _pulse(self, burst: Burst) -> str:
        f = self._outputs[burst.channel]
        if (f, burst.length) not in self._pulses:
            number = self._pulses[f, burst.length] = len(self._pulses) + 1
            if number >= self._profile.limits.slots:
                raise InputError(
                    f"the shot has more than {number - 1} lengths of pulse, which is all that the "
                    "console has slots for; use fewer different angles",
                    ("instrument", "limits", "slots"),
                )
            kind = "shaped" if burst.waveform else f"{burst.pulses[0].angle:g} degree hard"
            length = _decimal(burst.length * self._grid.tick * 10**6)
            self._set(f"P {number}", length, f"us, f{f} {kind} pulse")
        shape = f":sp{self._shape(burst, burst.waveform)}" if burst.waveform else ""
        key = self._phase_key(burst)
        inline = f"ph={360 * key[0] / self._profile.limits.phase_steps:.4f}"
        phase = f"ph{self._phases[key]}" if key in self._phases else inline
        return f"p{self._pulses[f, burst.length]}{shape} {phase}"

    def _steps(self, burst: Burst) -> int:
        steps = self._profile.limits.phase_steps
        if not math.isfinite(burst.phase):
            raise InputError(f"a pulse would have the phase {burst.phase}", ("steps",))
        return round(SIGNS[self._profile.phase_sense] * burst.phase / 360 * steps) % steps

    def _phase_key(self, burst: Burst) -> tuple[int, bool]:
        return self._steps(burst), self._cycles and self._outputs[burst.channel] == 1

    def _phase_program(self, number: int, first: int, is_cycled: bool) -> str:
        steps = self._profile.limits.phase_steps
        quarter = steps // 4
        values = [(first + quarter * turn) % steps for turn in (PHASE_CYCLE if is_cycled else (0,))]
        if first % quarter:
            return f"ph{number}=({steps}) {' '.join(map(str, values))}"
        return f"ph{number}={' '.join(str(value // quarter) for value in values)}"

    def _level(self, f: int) -> int:
        """The power level of a channel's hard pulses. Shapes start from no power."""
        channel = self._routes[f]
        if channel not in self._hard:
            self._set("PLW 0", 0, "W, no power")
            return 0
        rabi = 0.25 / float(channel.p90 * self._grid.tick)
        power = self._power(channel, rabi, "calibrate p90 at a lower power")
        self._set(f"PLW {f}", power, f"W, f{f} hard pulses")
        return f

    def _shape(self, burst: Burst, waveform: Waveform) -> int:
        if waveform in self._slots:
            return self._slots[waveform]
        limits, samples = self._profile.limits, waveform.samples
        longer = f"channels[{burst.channel.number}].selective.length"
        if len(samples) > limits.shape_points:
            raise InputError(
                f"a shape needs {len(samples):,} points, and the limit is {limits.shape_points:,}; "
                f"use smaller angles or a shorter {longer}",
                ("instrument", "limits", "shape_points"),
            )
        power = self._power(burst.channel, float(np.abs(samples).max()), f"use a longer {longer}")
        is_mirrored = SIGNS[self._profile.shape_phase_sense] < 0
        text = shape_file(samples.conj() if is_mirrored else samples, burst.pulses[0].angle)
        name = _named(text, "shape")
        self._shapes[name] = text
        slot = self._slots[waveform] = (len(self._slots) + 1) % limits.slots
        turns = " + ".join(f"{_plain(pulse.qubit)} {pulse.angle:g}" for pulse in burst.pulses)
        self._set(f"SPNAM {slot}", name, f"f{self._outputs[burst.channel]} shape for {turns}")
        self._set(f"SPW {slot}", power, "W, at the shape's peak")
        self._set(f"SPOFFS {slot}", 0, "Hz; the offsets are in the shape's phases")
        self._set(f"SPOAL {slot}", 0.5, "of no effect without an offset")
        return slot

    def _power(self, channel: Transmitter, rabi: float, remedy: str) -> float:
        keys = self._profile.channels[channel.number]
        power = float(f"{watts(rabi, keys.power, keys.p90):.8g}")
        if not power <= keys.max_power:
            raise InputError(
                f"a {channel.species} pulse needs {format_quantity(power, 'W', 4)}, and the limit "
                f"is {format_quantity(keys.max_power, 'W')}; {remedy}",
                ("instrument", "channels", channel.number, "max_power"),
            )
        return power
