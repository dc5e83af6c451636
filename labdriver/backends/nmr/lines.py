"""The lines of a spin's multiplet, and the filters that weigh them.

With weak coupling, spin q has a line at ν + h + Σ Jₖ mₖ for each state m = ±½ of its partners. Its
amplitude is <(X + iY) Pₘ>, where Pₘ projects on that state. So the lines, summed with the signs of
some partners' m, give <(X + iY) Z Z …>.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labdriver.errors import InputError
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

WIDEST_GAP = 250.0
"""Lines further apart than this many Hz are read as if they were this close, for less noise."""
PERIODS = 3
"""A filter lasts this many periods of the gap that it resolves."""

_MOST_PARTNERS = 16
_BAND_LINES = 65
_MARGINS = np.linspace(-0.1, 0.1, 5)
_OUT_OF_REACH = 2000
_MOST_CONSTRAINTS = 3000
_RIDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Multiplet:
    """The lines of one spin.

    Attributes:
        frequencies: In Hz from the transmitter.
        parts: What each term adds to each line's frequency.
        states: Each partner's 2m in each line.
        decay: In 1/s.
    """

    frequencies: Real
    parts: Mapping[Term, Real]
    states: Mapping[str, Real]
    decay: float

    def signs(self, partners: frozenset[str]) -> Real:
        ones = np.ones(len(self.frequencies))
        return np.asarray(math.prod((self.states[name] for name in partners), start=ones))


def multiplet(system: SpinSystem, name: str, offsets: Mapping[str, float]) -> Multiplet:
    """The lines of spin `name`, whose channel has its spins at `offsets`."""
    qubit, own = system.qubit(name), Term(((name, "z"),))
    decay = 1 / qubit.t2 if qubit.t2 else 0.5 / qubit.t1 if qubit.t1 else 0.0
    if not all(term.is_diagonal for term in system.terms):
        # With x and y terms the lines could be anywhere in a band.
        reach = sum(abs(hertz) / len(term.qubits) for term, hertz in system.terms.items())
        band = np.linspace(-reach, reach, _BAND_LINES)
        return Multiplet(offsets[name] + band, {own: band}, {}, decay)

    couplings = {
        other: term
        for term, hertz in system.terms.items()
        for other in term.qubits
        if hertz and name in term.qubits and other != name
    }
    if len(couplings) > _MOST_PARTNERS:
        raise InputError(
            f"{name} is coupled to {len(couplings)} spins, and spectra can be read for up to "
            f"{_MOST_PARTNERS}; leave out the weakest couplings",
            ("system", "qubits", name),
        )
    lines = np.arange(2 ** len(couplings))
    states = {other: 1.0 - 2 * (lines >> bit & 1) for bit, other in enumerate(couplings)}
    parts = {own: np.full(len(lines), system.terms.get(own, 0.0))}
    centre = offsets[name]
    for other, term in couplings.items():
        parts[term] = system.terms[term] * states[other] / 2
        if other in offsets and term in system.scalar:
            # The flip-flop term pushes like spins apart.
            distance = offsets[name] - offsets[other]
            pushed = math.copysign(math.hypot(distance, system.terms[term]), distance)
            centre += (pushed - distance) / 2
    return Multiplet(centre + np.sum(list(parts.values()), axis=0), parts, states, decay)


def gap(multiplets: Mapping[str, Multiplet], name: str, partners: frozenset[str]) -> float:
    """The Hz between the nearest lines that must count differently; 0 if none can be told apart."""
    own = multiplets[name]
    if not partners <= own.states.keys():
        return 0.0
    others = [lines.frequencies for other, lines in multiplets.items() if other != name]
    frequencies = np.concatenate([own.frequencies, *others])
    counts = np.concatenate([own.signs(partners), np.zeros(sum(map(len, others)))])
    order = np.argsort(frequencies)
    steps = np.diff(frequencies[order])[np.diff(counts[order]) != 0]
    return float(steps.min(initial=WIDEST_GAP))


class Filter:
    """Weights w(t) such that Σ w(t) s(t) is the signed sum of one spin's line amplitudes.

    They are the least noisy ones that give every line its due, also when it lies a tenth of the
    gap from where it should. So neither the lines' exact places nor their shapes matter.
    """

    def __init__(
        self,
        multiplets: Mapping[str, Multiplet],
        name: str,
        partners: frozenset[str],
        start: float,
        dwell: float,
        available: int,
    ) -> None:
        self._own, self._partners = multiplets[name], partners
        width = gap(multiplets, name, partners)
        self._points = min(available, math.ceil(PERIODS / width / dwell))
        self._start, self._dwell = start, dwell
        splittings = {term: float(np.ptp(part)) for term, part in self._own.parts.items()}
        blurs = {term: hertz**2 for term, hertz in splittings.items() if 0 < hertz < width / 2}
        self._blurs = blurs or {Term(((name, "z"),)): 1.0}

        everyone = [self._own, *(lines for other, lines in multiplets.items() if other != name)]
        places = np.concatenate([lines.frequencies for lines in everyone])
        decays = np.concatenate([np.full(len(m.frequencies), m.decay) for m in everyone])
        shifted = (places[:, None] + width * _MARGINS).ravel()
        distances = np.abs(shifted - self._own.frequencies.mean())
        _, kept, bins, self._counts = np.unique_all(np.round(shifted / (0.03 * width)))
        is_own = kept < len(self._own.frequencies) * len(_MARGINS)
        kept = kept[is_own | (distances[kept] < _OUT_OF_REACH * width)]
        kept = kept[np.argsort(distances[kept])[:_MOST_CONSTRAINTS]]
        self._bins, self._own_bins = bins[kept], bins[: len(self._own.frequencies) * len(_MARGINS)]
        self._rates = 2j * np.pi * shifted[kept] - decays[kept // len(_MARGINS)]

        sums = self._rates[:, None] + self._rates.conj()
        sums = np.where(np.abs(sums) < 1e-9, -1e-9, sums)
        gram = np.exp(sums * start) * np.expm1(sums * dwell * self._points) / np.expm1(sums * dwell)
        self._gram = gram
        self._inverse = np.linalg.inv(gram + _RIDGE * self._points * np.eye(len(gram)))

    def _weights(self, lags: Mapping[Term, float], is_signed: bool = True) -> Complex:
        turns = sum(part * lags.get(term, 0.0) for term, part in self._own.parts.items())
        signs = self._own.signs(self._partners) if is_signed else 1
        # A filter too short to resolve some lines can still turn each one back, if the phase
        # varies smoothly across them. Lines that then disagree get their mean.
        slope = np.average([lags.get(t, 0.0) for t in self._blurs], weights=[*self._blurs.values()])
        level = signs * np.exp(-2j * np.pi * (turns - slope * self._own.frequencies))
        sums = np.zeros(len(self._counts), np.complex128)
        np.add.at(sums, self._own_bins, np.repeat(level, len(_MARGINS)))
        ramp = np.exp(-1j * slope * self._rates.imag)
        return np.asarray(self._inverse @ ((sums / self._counts)[self._bins] * ramp))

    def read(self, samples: Complex, lags: Mapping[Term, float], is_signed: bool = True) -> complex:
        """The signed or plain sum as it stood before each term had acted for its lag."""
        # Folding the samples into a square turns one long sum a line into two short ones.
        side = math.isqrt(self._points - 1) + 1
        square = np.pad(samples[: self._points], (0, side**2 - self._points)).reshape(side, side)
        rates, times = self._rates.conj()[:, None], self._dwell * np.arange(side)
        inner = np.exp(rates * (self._start + times)) @ square.T
        overlaps = np.sum(inner * np.exp(rates * side * times), axis=1)
        return complex(self._weights(lags, is_signed) @ overlaps)

    @property
    def noise_gain(self) -> float:
        """The noise of a reading, for unit noise in each sample."""
        weights = self._weights({})
        return float(np.sqrt(abs(weights.conj() @ self._gram @ weights)))
