"""Qblox back ends and shots for the tests."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import yaml

from labdriver.backends.qblox.backend import QbloxBackend
from labdriver.backends.qblox.emulator.outputs import Rack, Source
from labdriver.backends.qblox.emulator.q1asm import parse
from labdriver.backends.qblox.emulator.sequencer import Sequencer, execute
from labdriver.config.load import load_profile
from labdriver.config.shipped import shipped_profiles
from labdriver.pulses.readout import z_readouts
from labdriver.pulses.sequence import PREPARATIONS, Evolution, Sequence
from labdriver.pulses.table import Block, Pulse, PulseTable
from labdriver.schemes.design import design
from labdriver.schemes.request import Request
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay

READOUT = z_readouts([Term.parse("A.x")])[0]


def profile(name="qblox-ions", channel=None, **changes):
    """A shipped profile with some keys replaced. Mappings are merged."""
    data = yaml.safe_load(shipped_profiles()[name].read_text(encoding="utf-8"))
    data["channels"][0] |= channel or {}
    for key, value in changes.items():
        data[key] = data.get(key, {}) | value if isinstance(value, dict) else value
    return load_profile(data)


def ions(offsets=(-3.06e6, 0.0, 3.06e6), **terms):
    """A chain A, B, ... with zz couplings between neighbours. `terms` adds fields, as `A_x=20`."""
    names = "ABCDEFGHIJKL"[: len(offsets)]
    all_terms = {f"{a}.z*{b}.z": -68.2 for a, b in pairwise(names)}
    all_terms |= {name.replace("_", "."): value for name, value in terms.items()}
    return SpinSystem(
        tuple(Qubit(n, "171Yb+", offset) for n, offset in zip(names, offsets, strict=True)),
        {Term.parse(text): value for text, value in all_terms.items()},
        "zz" if all(name.endswith("z") for name in terms) else "general",
    )


def backend(system=None, name="qblox-ions", **changes):
    return QbloxBackend(profile(name, **changes), system or ions())


def decoupling(backend, duration=1e-3, cycles=1, style="plain"):
    """A table that prepares A along x, decouples everything and reads A.x."""
    scheme = design(Request("decouple"), backend.system)
    steps = (Evolution(scheme, duration, cycles, style),)
    return backend.schedule(Sequence({"A": PREPARATIONS["+x"]}, steps), READOUT)


def table_of(backend, duration, *blocks):
    """Blocks are (pulses, count, period), and pulses (qubit, start, angle, phase), in ticks."""
    length = backend.rules.length
    made = [
        Block(tuple(Pulse(q, "scheme", t, length(q, a), a, p) for q, t, a, p in pulses), *repeats)
        for pulses, *repeats in blocks
    ]
    return PulseTable(backend.tick, duration, tuple(made))


def code_of(backend, table, shots=None):
    return backend.compile(table, READOUT, shots).code


def sequencer_of(code, part):
    settings, seat = code.layout.settings(), part.seat
    return Sequencer(
        parse(part.program),
        {} if part.waveform is None else {0: part.waveform},
        modulated=settings.get(f"{seat}.mod_en_awg", False),
        frequency=settings.get(f"{seat}.nco_freq", 0),
        gain_ratio=settings.get(f"{seat}.mixer_corr_gain_ratio", 1),
        skew=settings.get(f"{seat}.mixer_corr_phase_offset_degree", 0),
    )


def played(backend, code):
    """The timeline that the emulator makes of a program, without the vendor's driver."""
    dacs = {v.seat: v.output * (2 if backend.profile.is_rf else 1) for v in code.layout.voices}
    sources = []
    for part in code.parts:
        sequencer = sequencer_of(code, part)
        routes = [(path, dacs[part.seat] + path) for path in (0, 1) if part.seat in dacs]
        sources.append(Source(part.seat.slot, sequencer, execute(sequencer), routes, True))
    return Rack(backend.profile, backend.system).timeline(sources)


def bursts(timeline):
    """The start in ns and the samples of each field, and the length of it all in ns."""
    found, now = [], 0
    for event in timeline:
        if not isinstance(event, Delay):
            found += [(now, field) for field in event.fields]
        now += round(event.duration * 1e9)
    return found, now


def samples_of(timeline):
    fields, length = bursts(timeline)
    total = np.zeros(length, complex)
    for start, field in fields:
        total[start : start + len(field.samples)] += field.samples
    return total


def edited(code, number, old, new):
    """A program in which one sequencer's text is changed."""
    parts = list(code.parts)
    assert old in parts[number].program
    parts[number] = replace(parts[number], program=parts[number].program.replace(old, new, 1))
    return replace(code, parts=tuple(parts))
