"""Simulates exported Bruker files with QuTiP, from docs/bruker.md and with no code of ours."""

import re
from itertools import pairwise

import numpy as np
import qutip

UNITS = {"u": 1e-6, "m": 1e-3}


def first_scan(files):
    """The pulses of the first scan as (channel, start, step, Rabi samples), and its length."""
    listing = files["parameters.txt"].decode()
    values = dict(re.findall(r"(?m)^(\w[\w ]*?) *= (\S+)", listing))
    calibrations = re.findall(r"; f(\d): a 90 degree pulse takes (\S+) us at (\S+) W", listing)
    rabi = {f: 0.25e6 / float(p90) / float(watts) ** 0.5 for f, p90, watts in calibrations}
    lines = [line.split(";")[0].strip() for line in files[values["PULPROG"]].decode().splitlines()]
    text = "\n".join(filter(None, lines))
    levels = {f: level for level, f in re.findall(r"pl(\d+):f(\d)", text)}
    phases = {
        name: 360 * int(first) / int(divisor or 4)
        for name, divisor, first in re.findall(r"(?m)^(ph\d+)=(?:\((\d+)\) )?(\d+)", text)
    }

    def unrolled(loop):
        times = loop[3]
        return loop[2] * int(values[f"L {times[1:]}"] if times[0] == "l" else times)

    body = text[text.index("\nd1\n") + 4 : text.index("go=")]
    body = re.sub(r"(?ms)^(\d+) (.*?)lo to \1 times (\w+)\n", unrolled, body)

    def seconds(word):
        if word[0] in "dp":
            value = float(values[f"{word[0].upper()} {word[1:].split(':')[0]}"])
            return value * (1e-6 if word[0] == "p" else 1)
        return float(word[:-1]) * UNITS[word[-1]]

    def field(word, phase, f):
        turn = np.exp(1j * np.radians(phases[phase] if phase in phases else float(phase[3:])))
        if ":sp" not in word:
            return rabi[f] * float(values[f"PLW {levels[f]}"]) ** 0.5 * np.array([turn])
        slot = word.split(":sp")[1]
        rows = files[values[f"SPNAM {slot}"]].decode().splitlines()
        percent, degrees = np.loadtxt(rows, delimiter=",", comments="#").T
        shape = percent / 100 * np.exp(1j * np.radians(degrees))
        return rabi[f] * float(values[f"SPW {slot}"]) ** 0.5 * turn * shape

    now, pulses = 0.0, []
    for line in body.splitlines():
        trains = re.findall(r"\(([^()]+)\):f(\d)", line)
        items = {f: re.findall(r"(\S+)(?: (ph\S+))?", train) for train, f in trains}
        lengths = {f: sum(seconds(word) for word, _ in train) for f, train in items.items()}
        longest = max(lengths.values()) if trains else seconds(line)
        for f, train in items.items():
            time = now + (longest - lengths[f]) / 2 * line.startswith("(center")
            for word, phase in train:
                if phase:
                    samples = field(word, phase, f)
                    pulses.append((f, time, seconds(word) / len(samples), samples))
                time += seconds(word)
        now += longest
    return pulses, now


def spins_of(files):
    """By name, each spin's channel, its offset in Hz and its frame in degrees."""
    spins = {}
    for line in files["parameters.txt"].decode().splitlines():
        if channel := re.match(r"; f(\d): ", line):
            f = channel[1]
        if spin := re.match(r";   (\w+): offset (\S+) Hz, frame (\S+) degrees", line):
            spins[spin[1]] = f, float(spin[2]), float(spin[3])
    return spins


def spin_operator(names, name, axis):
    return qutip.tensor([qutip.jmat(0.5, axis) if n == name else qutip.qeye(2) for n in names])


def unitary(files, names, couplings, *, frames=False):
    """The shot in frames that turn at the spins' offsets, or with `frames` in the listed ones.

    `couplings` holds J by pair; between spins on one channel it is isotropic.
    """
    pulses, length = first_scan(files)
    spins = spins_of(files)
    spin = {(name, axis): spin_operator(names, name, axis) for name in names for axis in "xyz"}
    offsets = sum(spins[name][1] * spin[name, "z"] for name in names)
    always = offsets + sum(
        hertz * spin[a, axis] * spin[b, axis]
        for (a, b), hertz in couplings.items()
        for axis in ("xyz" if spins[a][0] == spins[b][0] else "z")
    )
    felt = {
        (f, axis): sum(spin[name, axis] for name in names if spins[name][0] == f)
        for f, *_ in pulses
        for axis in "xy"
    }
    edges = [start + step * np.arange(len(samples) + 1) for _, start, step, samples in pulses]
    cuts = np.unique(np.round(np.concatenate([[0, length], *edges]), 12))
    total = qutip.qeye_like(always)
    for begin, end in pairwise(cuts):
        hamiltonian = always
        for f, start, step, samples in pulses:
            if 0 <= (point := ((begin + end) / 2 - start) / step) < len(samples):
                rabi = samples[int(point)]
                hamiltonian = hamiltonian + rabi.real * felt[f, "x"] + rabi.imag * felt[f, "y"]
        total = (-2j * np.pi * (end - begin) * hamiltonian).to("dense").expm() * total
    turned = 2 * np.pi * length * offsets
    if frames:
        turned += sum(np.radians(spins[name][2]) * spin[name, "z"] for name in names)
    return (1j * turned).expm() * total


def process_fidelity(actual, wanted):
    return abs((wanted.dag() * actual).tr() / actual.shape[0]) ** 2
