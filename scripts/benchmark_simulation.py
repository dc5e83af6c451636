"""Time the simulator beside its peers, at equal accuracy, and print the ratios.

    python scripts/benchmark_simulation.py [CASE ...]

The cases are general, large, crotonic, ions, ising, protocols, cycles and sweep.
It needs the `test` extra, for QuTiP. A peer's operators and its exact waits are made before the
clock starts, and it gets the quickest of several solvers and tolerances that is accurate enough.
labdriver's times include all of its set-up, with its cache of propagators emptied; only importing
and compiling are left out. The exit status is 1 if a target is missed.
"""

import itertools
import math
import sys
import warnings
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from qutip_peer import SampledPeer, hamiltonian, operator, quickest
from timing import compare, in_turn, missed, report, timed, watched

from labdriver.spins.simulate import evolve
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Kick, Rotation

SYSTEMS = Path(__file__).resolve().parents[1] / "configs" / "systems"
PAULI_PULSES = {"x": Rotation(180, 0), "y": Rotation(180, 90), "z": Rotation(180, None)}


def all_terms(names, axes, rng, strength=100.0):
    return {
        Term(tuple(zip(qubits, along, strict=True))): rng.uniform(-strength, strength)
        for weight in (1, 2)
        for qubits in itertools.combinations(names, weight)
        for along in itertools.product(axes, repeat=weight)
    }


def general_case(n):
    """All terms up to ±100 Hz, and 64 intervals of 0.1 ms with random Pauli pulses between."""
    rng, names = np.random.default_rng(n), [f"q{k}" for k in range(n)]
    system = SpinSystem(tuple(map(Qubit, names)), all_terms(names, "xyz", rng), "general")
    layers = [
        [(q, axis) for q in names if (axis := "ixyz"[rng.integers(4)]) != "i"] for _ in range(64)
    ]
    kicks = [Kick({q: PAULI_PULSES[axis] for q, axis in layer}) for layer in layers]
    return system, layers, tuple(event for kick in kicks for event in (Delay(1e-4), kick))


def ket(state):
    return state.members[0].parts[0].states[0]


def general():
    import qutip
    from scipy.sparse.linalg import expm_multiply

    system, layers, timeline = general_case(14)
    matrix, interval = hamiltonian(system), timeline[0].duration
    pulses = [(-1j) ** len(layer) * operator(system, layer) for layer in layers]
    exponent = -1j * interval * matrix.data.as_scipy()
    sparse_pulses = [pulse.data.as_scipy() for pulse in pulses]

    def by_scipy(intervals=None):
        vector = np.eye(1, 2**14, dtype=complex)[0]
        for pulse in sparse_pulses[:intervals]:
            vector = pulse @ expm_multiply(exponent, vector, traceA=0)
        return vector

    def by_qutip(method, tolerance, intervals=None):
        options = {"method": method, "atol": tolerance / 100, "rtol": tolerance}
        solver, vector = qutip.SESolver(matrix, options=options), qutip.basis(2**14, 0)
        for pulse in pulses[:intervals]:
            solver.start(vector, 0)
            vector = pulse @ solver.step(interval)
        return vector.full().ravel()

    evolve(system, timeline[:2])
    ours, state = timed(lambda: evolve(system, timeline), 5)
    scipy_time, exact = timed(by_scipy)

    def distance(vector):
        return np.linalg.norm(vector - exact)

    case, error = "14 qubits, all couplings, 64 intervals", distance(ket(state))
    compare(case, ours, error, (None, scipy_time, 0), 1e-8, 5)
    early = by_scipy(8)

    def hopeless(*setting):
        """Whether the error is over the limit after an eighth of the way."""
        return np.linalg.norm(by_qutip(*setting, 8) - early) > 1e-8

    methods, tolerances = ["adams", "dop853", "vern9"], [1e-8, 1e-9, 1e-10, 1e-11]
    peer = quickest(by_qutip, methods, tolerances, distance, 1e-8, hopeless)
    compare(case, ours, error, peer, 1e-8, 10)


def _large():
    system, _, timeline = general_case(20)
    seconds, state = timed(lambda: evolve(system, timeline))
    return seconds, abs(np.linalg.norm(ket(state)) - 1)


def large():
    (seconds, drift), peak = watched(_large)
    figures = f"{seconds:.3g} s, norm off by {drift:.0e}; {peak / 1e9:.2f} GB, target under 1 GB"
    report("20 qubits, all couplings, 64 intervals", figures, peak < 1e9 and drift < 1e-8)


def played(protocol):
    """The system and the timeline that an emulator decodes for a protocol's first shot."""
    from labdriver.experiment.api import plan_of
    from labdriver.experiment.bench import open_bench

    plan = plan_of({"name": "benchmark", **protocol}, None)
    with TemporaryDirectory() as folder, open_bench(plan, Path(folder)) as bench:
        settings = plan.settings(0)
        bench.shot(plan.sequence(settings), settings, 0, 0)
        return plan.protocol.system, bench.twin.timeline


def against_qutip(case, system, timeline, flip_flop):
    """From the ground state, or a thermal one, which takes a ket for each basis state."""
    peer = SampledPeer(system, timeline, flip_flop)
    start = np.eye(peer.size, 1)
    if system.initial == "thermal":
        polarisation = reduce(np.add.outer, [[1, -1]] * len(system.qubits)).ravel()
        start = np.eye(peer.size)[:, polarisation != 0]
    # Accuracy is judged, and the peer's setting chosen, on at most four of the kets.
    some = slice(None, None, math.ceil(start.shape[1] / 4))
    exact = peer.solve(start[:, some], "vern9", 1e-12)

    def distance(columns):
        return np.linalg.norm(columns - exact, axis=0).max()

    solve = partial(peer.solve, start[:, some])
    best = quickest(solve, ["vern7", "tsit5"], [1e-6, 1e-8, 1e-9, 1e-10], distance, 1e-6)
    whole = partial(peer.solve, start, *best[0])
    simulate = partial(evolve, system, timeline, flip_flop=flip_flop)
    simulate()
    rounds = max(1, min(25, int(5 / (best[1] * start.shape[1] / exact.shape[1]))))
    (ours, state), (seconds, _) = in_turn(simulate, whole, rounds)
    best = best[0], seconds if start.shape[1] > 1 else min(seconds, best[1]), best[2]
    error = distance(state.members[0].parts[0].states[some].T)
    compare(f"{case}, {peer.samples} samples", ours, error, best, 1e-6, 10)


def crotonic():
    for spins in (4, 7):
        system, timeline = played(
            {
                "instrument": "bruker-neo",
                "system": str(SYSTEMS / f"crotonic-acid-{spins}.yaml"),
                "prepare": {"C2": "+x"},
                "duration": 0.021,
                "steps": [{"task": "select", "terms": ["C1.z*C2.z"]}],
                "measure": ["C2.x"],
            }
        )
        for initial in ("ground", "thermal"):
            case = f"crotonic acid, {spins} spins, {initial}"
            against_qutip(case, replace(system, initial=initial), timeline, True)


def register(n, axes, spacing=2.0e6):
    """A protocol's system: ions about `spacing` apart, with every term along `axes`."""
    rng, names = np.random.default_rng(n), [f"q{k}" for k in range(n)]
    offsets = spacing * (np.arange(n) - (n - 1) / 2)
    return {
        "qubits": {
            name: {"species": "171Yb+", "offset": float(offset)}
            for name, offset in zip(names, offsets, strict=True)
        },
        "terms": {str(term): hertz for term, hertz in all_terms(names, axes, rng).items()},
    }


def selection(instrument, system, duration, cycles=1):
    return {
        "name": "benchmark",
        "instrument": instrument,
        "system": system,
        "prepare": {"q0": "+x", "q1": "+x"},
        "duration": duration,
        "steps": [{"task": "select", "terms": ["q0.z*q1.z"], "cycles": cycles}],
        "measure": ["q0.x", "q0.y*q1.z"],
    }


def ions():
    protocol = selection("awg5208-ions", register(5, "z", 2.137531e6), 0.005)
    against_qutip("5 ions", *played(protocol), False)


def whole_protocol(protocol, repeats):
    """The time from a protocol's mapping to its stored result and report, and the values."""
    import labdriver

    def run():
        with TemporaryDirectory() as folder:
            return labdriver.run(protocol, folder).points[0].values

    return timed(run, repeats)


def thousand(graph, method="universal"):
    """A protocol that selects one coupling among 1000 qubits, and its exact values."""
    names, duration, rng = [f"q{k}" for k in range(1000)], 0.005, np.random.default_rng(0)
    pairs = itertools.pairwise(names) if graph == "chain" else itertools.combinations(names, 2)
    terms = {f"{a}.z*{b}.z": rng.uniform(20, 100) for a, b in pairs}
    protocol = selection("ideal", {"qubits": {q: {} for q in names}, "terms": terms}, duration)
    protocol["prepare"], protocol["steps"][0]["method"] = dict.fromkeys(names, "+x"), method
    angle = math.pi * terms["q0.z*q1.z"] * duration
    return protocol, {"q0.x": math.cos(angle), "q0.y*q1.z": math.sin(angle)}


def report_exact(case, seconds, error):
    figures = f"{seconds:.3g} s, target under 5 s; error {error:.0e}"
    report(f"1000 qubits, {case}", figures, seconds < 5 and error < 1e-9)


def ising():
    def values(system, timeline):
        state = evolve(system, timeline)
        observed = [*zip(system.names), *itertools.pairwise(system.names)]
        return [state.expect(Term(tuple((q, "z") for q in qubits))) for qubits in observed]

    for graph in ("chain", "all pairs"):
        protocol, exact = thousand(graph)
        seconds, found = timed(partial(values, *played(protocol)), 2)
        # The readout has turned q0.x onto z.
        report_exact(f"{graph}, {len(found)} values", seconds, abs(found[0] - exact["q0.x"]))


def protocols():
    whole_protocol(selection("ideal", register(2, "z"), 0.005), 1)
    for graph, method in (
        ("chain", "tailored"),
        ("chain", "universal"),
        ("all pairs", "universal"),
    ):
        protocol, exact = thousand(graph, method)
        seconds, found = whole_protocol(protocol, 1)
        error = max(abs(found[term] - exact[term]) for term in exact)
        report_exact(f"{graph}, whole {method} protocol", seconds, error)


def cycles():
    whole_protocol(selection("ideal", register(2, "z"), 0.005), 1)
    for instrument, n, axes, cycle in (
        ("ideal", 8, "z", 1e-3),
        ("ideal", 8, "xyz", 1e-4),
        ("awg5208-ions", 3, "z", 1e-3),
    ):
        alone, whole = {}, {}
        for count in (10, 1000):
            protocol = selection(instrument, register(n, axes), count * cycle, count)
            system, timeline = played(protocol)
            alone[count] = timed(partial(evolve, system, timeline), 5)[0]
            whole[count] = whole_protocol(protocol, 2)[0]
        for kind, times in (("simulator", alone), ("whole protocol", whole)):
            ratio = times[1000] / times[10]
            report(
                f"1000 cycles against 10, {instrument}, {n} qubits, terms in {axes}, {kind}",
                f"{times[1000]:.3g} s against {times[10]:.3g} s; {ratio:.2f}x, target at most 2x",
                ratio <= 2,
            )


def _sweep(points):
    protocol = selection("ideal", register(4, "xyz"), 0.001)
    whole_protocol(protocol, 1)
    protocol["sweep"] = {"duration": {"start": 1e-4, "stop": 1e-3, "points": points}}
    return whole_protocol(protocol, 1)[0]


def sweep():
    (short, small), (long, big) = watched(_sweep, 100), watched(_sweep, 1000)
    figures = (
        f"{long:.3g} s against {short:.3g} s, {big / 1e6:.0f} MB against {small / 1e6:.0f} MB; "
        f"{long / short:.1f}x and {big / small:.2f}x, target at most 10x"
    )
    report("1000 sweep points against 100", figures, max(long / short, big / small) <= 10)


CASES = {
    case.__name__: case
    for case in (general, large, crotonic, ions, ising, protocols, cycles, sweep)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"there is no case {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or CASES:
        print(f"     ({name} took {timed(CASES[name])[0]:.0f} s)", flush=True)
    sys.exit(bool(missed))
