"""Simulates the variants of a protocol's schemes side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from labdriver.errors import InputError
from labdriver.experiment.api import ProtocolSource, plan_of, settings_at
from labdriver.experiment.bench import Bench, check_mode, open_bench
from labdriver.experiment.files import output_folder, write_new
from labdriver.experiment.plan import Compiled, Plan, Settings
from labdriver.experiment.target import Target
from labdriver.experiment.variants import variants
from labdriver.pulses.sequence import Readout, Sequence
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.simulate import draw_ensemble, propagator
from labdriver.spins.terms import Term

MOST_QUBITS = 8
_LEAST_PLOTTED = 1e-12


@dataclass(frozen=True)
class Variant:
    """`name` holds the keys that select it, and `time` is the steps' seconds on the clock."""

    name: str
    time: float
    pulses: int
    fidelity: float


@dataclass(frozen=True)
class Comparison:
    """`refused` says why each variant that cannot be played cannot."""

    settings: Settings
    variants: tuple[Variant, ...]
    refused: Mapping[str, str]
    plot: Path

    def to_json(self) -> dict[str, Any]:
        return {
            **self.settings,
            "variants": [asdict(variant) for variant in self.variants],
            "refused": dict(self.refused),
            "plot": str(self.plot),
        }


def compare(
    protocol: ProtocolSource,
    out: str | Path = "results",
    *,
    instrument: str | Path | None = None,
    point: int | None = None,
) -> Comparison:
    """Play each variant of the steps on the simulated instrument, and plot the results in `out`.

    The fidelity is |tr V†U|² / 4ⁿ, between the wanted evolution V and what the emulator played,
    averaged over the sample's errors. It holds for any preparation, and leaves out relaxation.

    Args:
        point: The sweep point, counted from 1; by default the last.
    """
    from labdriver.experiment import figures

    plan, out = plan_of(protocol, instrument), output_folder(out)
    if (size := len(plan.protocol.system.qubits)) > MOST_QUBITS:
        reason = f"compare takes up to {MOST_QUBITS} qubits, not {size}; try a part of the system"
        raise plan.protocol.locate(InputError(reason, ("system",)))
    check_mode(plan, hardware=False)
    settings = settings_at(plan, len(plan) if point is None else point)

    found, refused, played = [], {}, set()
    with TemporaryDirectory() as folder, open_bench(plan, Path(folder)) as bench:
        for name, varied in variants(plan.protocol):
            try:
                other = Plan(replace(varied, shots=1), plan.backend)
                sequence = replace(other.sequence(settings), prepare={})
                compiled = other.compile(sequence, Readout(()))
            except InputError as error:
                refused[name] = error.problems[0].message
                continue
            table = compiled.table
            if (key := (table.tick, table.duration, table.blocks)) not in played:
                played.add(key)
                fidelity = _fidelity(bench, sequence, compiled, plan.imperfections(settings))
                time = table.seconds(table.duration)
                found.append(Variant(name, time, table.pulse_count, fidelity))
    if not found:
        plan.compile(plan.sequence(settings), Readout(()))  # raises what is wrong, with its line

    columns = {
        "time": [variant.time for variant in found],
        "pulses": [float(variant.pulses) for variant in found],
        "infidelity": [max(1 - variant.fidelity, _LEAST_PLOTTED) for variant in found],
    }
    image = figures.png(figures.comparison(columns, [variant.name for variant in found]))
    return Comparison(settings, tuple(found), refused, write_new(out / "compare.png", image))


def _fidelity(bench: Bench, sequence: Sequence, compiled: Compiled, errors: Imperfections) -> float:
    twin, protocol = bench.twin, bench.plan.protocol
    assert twin is not None
    twin.reset(Imperfections())
    bench.session.measure(compiled.program, compiled.readout)
    assert twin.timeline is not None

    target = Target(protocol.system)
    system = target.system
    ahead = (compiled.program.frames.get(name, 0.0) for name in system.names)
    frames = reduce(np.kron, (np.exp(-1j * np.pi * turns * np.array([1, -1])) for turns in ahead))
    wanted = frames[:, None] * propagator(system, target.timeline(sequence))
    fidelities = []
    for shifts, gain in draw_ensemble(errors, len(system.names), protocol.seed or 0):
        terms = dict(system.terms)
        for name, shift in zip(system.names, shifts, strict=True):
            terms[Term(((name, "z"),))] = terms.get(Term(((name, "z"),)), 0.0) + shift
        actual = propagator(
            replace(system, terms=terms),
            twin.timeline,
            imperfections=Imperfections(amplitude_error=gain - 1),
            flip_flop=twin.flip_flop,
        )
        fidelities.append(abs(np.vdot(wanted, actual) / len(wanted)) ** 2)
    return min(1.0, float(np.mean(fidelities)))
