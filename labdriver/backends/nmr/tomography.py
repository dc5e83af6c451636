"""Products of several spins, where the Hamiltonian has x or y terms.

The spectrum is then no set of multiplets. But the signal is still linear in the state:
s(t) = Σ_P <P> tr(P O(t)) / 2ⁿ over all Pauli products P, where O(t) = Σ (X + iY) moves with the
Hamiltonian. Acquisitions with different readout pulses are added until they fix every observable,
and the values are found by least squares.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from labdriver.backends.nmr.lines import Complex, Multiplet, Real
from labdriver.backends.nmr.matrices import PAULI, SpinMatrices, rotation_matrix
from labdriver.backends.nmr.readout import Detection
from labdriver.backends.nmr.transmitters import Transmitter
from labdriver.errors import InputError
from labdriver.inputs.wording import listing
from labdriver.pulses.readout import TO_Z
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Rotation

MAX_SPINS = 4

_LONGEST = 0.5
_PLANNING_POINTS = 512
# Directions that the signal shows more faintly than this count as unseen; fitting goes deeper.
_FAINT, _RIDGE = 1e-4, 1e-6
_UNSEEN = 0.01


@dataclass(frozen=True, eq=False)
class View:
    """One acquisition, in units of one spin's full signal.

    Attributes:
        times: In seconds from the end of the shot.
        phases: The turns by which each spin's frame then leads its transmitter's.
    """

    detection: Detection
    times: Real
    samples: Complex
    phases: Mapping[str, float]
    lags: Mapping[Term, float]


class Tomography:
    def __init__(
        self,
        system: SpinSystem,
        channels: Sequence[Transmitter],
        multiplets: Mapping[str, Mapping[str, Multiplet]],
    ) -> None:
        if len(system.qubits) > MAX_SPINS:
            raise InputError(
                f"with x or y terms, products of several spins can be read for up to {MAX_SPINS} "
                f"spins, and the system has {len(system.qubits)}; measure one-spin terms",
                ("measure",),
            )
        self._system = system
        self._offsets = {channel.species: channel.offsets for channel in channels}
        self._multiplets = multiplets
        self._matrices = SpinMatrices(system.names)
        factors = itertools.product(PAULI, repeat=len(system.qubits))
        self._paulis = np.array([reduce(np.kron, product) for product in factors])
        self._levels, self._vectors = np.linalg.eigh(self._matrices.hamiltonian(system.terms))

    def _index(self, term: Term) -> int:
        last = len(self._system.qubits) - 1
        return sum(" xyz".index(a) * 4 ** (last - self._system.index[q]) for q, a in term.factors)

    def _transfer(self, unitary: Complex) -> Real:
        """What a unitary does to the vector of Pauli expectation values."""
        moved = (unitary @ self._paulis @ unitary.conj().T).reshape(len(self._paulis), -1)
        flat = self._paulis.reshape(len(self._paulis), -1)
        return np.asarray((flat.conj() @ moved.T).real / len(unitary))

    def _turned(self, rotations: Mapping[str, Rotation]) -> Real:
        turns = {name: rotation_matrix(turn.angle, turn.phase) for name, turn in rotations.items()}
        return self._transfer(self._matrices.product(turns))

    def _signals(self, species: str, times: Real, phases: Mapping[str, float]) -> Complex:
        """The signal of each Pauli product, as (times, products)."""
        vectors, size = self._vectors, len(self._levels)
        paulis = (vectors.conj().T @ self._paulis @ vectors).reshape(size**2, -1)
        beats = np.exp(1j * np.outer(times, np.subtract.outer(self._levels, self._levels)))
        moving = np.zeros_like(beats)
        for name, offset in self._offsets[species].items():
            x, y = (paulis[self._index(Term.parse(f"{name}.{axis}"))] for axis in "xy")
            turns = offset * times + phases.get(name, 0.0)
            own = np.exp(2j * np.pi * turns - self._multiplets[species][name].decay * times)
            moving += own[:, None] * beats * (x + 1j * y)
        return np.asarray(moving @ paulis.conj().T / size)

    def plan(self, observables: Sequence[Term]) -> list[Detection]:
        """Each time the acquisition that shows the most of what is still unseen."""
        couplings = [abs(f) for t, f in self._system.terms.items() if f and len(t.qubits) == 2]
        seconds = min(
            _LONGEST, 4 / max(couplings, default=1.0) ** 0.5 / min(couplings, default=1.0) ** 0.5
        )
        # Uneven times keep fast beats from looking like slow ones.
        times = seconds * (np.arange(_PLANNING_POINTS) * (5**0.5 - 1) / 2 % 1)
        turns = [None, *TO_Z.values()]
        candidates = []
        for species in self._offsets:
            signals = self._signals(species, times, {})
            gram = (signals.conj().T @ signals).real / len(times)
            for choice in itertools.product(turns, repeat=len(self._system.qubits)):
                rotations = {q: r for q, r in zip(self._system.names, choice, strict=True) if r}
                turned = self._turned(rotations)
                detection = Detection((), rotations, species, seconds)
                candidates.append((detection, turned.T @ gram @ turned))

        wanted = np.eye(len(self._paulis))[:, [self._index(term) for term in observables]]
        seen, unseen, chosen = _FAINT * np.eye(len(self._paulis)), np.ones(len(observables)), []
        while unseen.max() > _UNSEEN:
            after = [
                _FAINT * np.sum(wanted * np.linalg.solve(seen + gram, wanted), axis=0)
                for _, gram in candidates
            ]
            best = int(np.argmin([left.sum() for left in after]))
            if after[best].sum() > 0.95 * unseen.sum():
                hidden = (t for t, left in zip(observables, unseen, strict=True) if left > _UNSEEN)
                raise InputError(
                    f"no spectrum shows {listing(hidden)}: the spins are coupled too weakly or not "
                    "at all; measure terms on coupled spins",
                    ("measure",),
                )
            detection, gram = candidates.pop(best)
            seen, unseen = seen + gram, after[best]
            chosen.append(detection)
        chosen[-1] = replace(chosen[-1], observables=tuple(observables))
        return [replace(d, view=view, views=len(chosen)) for view, d in enumerate(chosen)]

    def values(self, views: Sequence[View]) -> dict[Term, float]:
        """The observables of the last view."""
        gram, overlap = _RIDGE * np.eye(len(self._paulis)), np.zeros(len(self._paulis))
        for view in views:
            acted = {term: f * view.lags.get(term, 0.0) for term, f in self._system.terms.items()}
            lagging = self._transfer(self._matrices.evolution(self._matrices.hamiltonian(acted), 1))
            used = view.times <= view.detection.seconds
            signals = self._signals(view.detection.species, view.times[used], view.phases)
            signals = signals @ (lagging @ self._turned(view.detection.rotations))
            gram += (signals.conj().T @ signals).real / len(signals)
            overlap += (signals.conj().T @ view.samples[used]).real / len(signals)
        state = np.linalg.solve(gram, overlap)
        return {term: float(state[self._index(term)]) for term in views[-1].detection.observables}
