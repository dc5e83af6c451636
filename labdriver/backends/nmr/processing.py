"""From a free induction decay to a spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from labdriver.backends.base import Spectrum
from labdriver.backends.nmr.lines import Complex, Real

_RINGING_POINTS = 8
_ZERO_FILLING = 2
# The signal is damped by this many e-folds, so that its cut-off end does not ring.
_DAMPING = 4


@dataclass(frozen=True, eq=False)
class Fid:
    """A signal as the receiver gave it. A spin above the transmitter turns as exp(+2πi f t).

    Attributes:
        dwell: Seconds between samples.
        dead_time: Seconds from the end of the shot until the receiver opened.
        group_delay: The samples by which the digital filter holds the signal back.
        base: The frequency of 0 ppm, in Hz.
        centre: The transmitter's Hz above `base`.
    """

    samples: Complex
    dwell: float
    dead_time: float
    group_delay: float
    base: float
    centre: float

    @property
    def times(self) -> Real:
        """When the spins gave each sample, in seconds from the end of the shot."""
        return self.dead_time + self.dwell * (np.arange(len(self.samples)) - self.group_delay)

    @property
    def settled(self) -> int:
        """The first sample that the digital filter's ringing has left alone."""
        return int(self.group_delay) + _RINGING_POINTS if self.group_delay else 0

    @property
    def noise(self) -> float:
        """The noise in one sample, from the spectrum's baseline."""
        window = np.hanning(len(self.samples))
        baseline = np.median(np.abs(np.fft.fft(self.samples * window)))
        return float(baseline / np.sqrt(np.log(2) * np.sum(window**2)))

    def transform(self) -> tuple[Real, Complex]:
        """Rising frequencies in Hz from the transmitter, and Σ s(t) exp(-2πi f t) at each."""
        times = self.times
        damped = self.samples * np.exp(-_DAMPING * np.abs(times) / times[-1])
        if not self.group_delay:
            damped[0] /= 2
        size = _ZERO_FILLING * len(damped)
        hertz = np.fft.fftshift(np.fft.fftfreq(size, self.dwell))
        values = np.fft.fftshift(np.fft.fft(damped, size)) * np.exp(-2j * np.pi * hertz * times[0])
        return np.asarray(hertz, np.float64), values

    def ppm(self, hertz: Real) -> Real:
        return (self.centre + hertz) / self.base * 1e6

    def spectrum(self, label: str = "") -> Spectrum:
        """The spectrum, phased and scaled so that its tallest line is 1."""
        hertz, values = self.transform()
        tallest = values[np.argmax(np.abs(values))]
        return Spectrum(label, self.ppm(hertz), (values / (tallest or 1)).real)
