"""QCoDeS's two-channel 33500B and 33600A drivers, with arbitrary waveforms and sequences."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qcodes import validators
from qcodes.instrument import InstrumentChannel
from qcodes.instrument_drivers.Keysight import (
    Keysight33xxxDualChannels,
    Keysight33512B,
    Keysight33522B,
    Keysight33622A,
)
from qcodes.parameters import Parameter

from labdriver.backends.keysight.program import FULL_SCALE, Segment, descriptor
from labdriver.errors import InputError


class ArbitraryWaveforms(InstrumentChannel[Any]):
    """One output's volatile memory, and how it is played."""

    def __init__(self, parent: KeysightArb, name: str, output: int) -> None:
        super().__init__(parent, name)
        self._source = source = f"SOURce{output}"
        self.selected: Parameter = self.add_parameter(
            "selected",
            label=f"Channel {output} waveform or sequence",
            set_cmd=f'{source}:FUNCtion:ARBitrary "{{}}"',
            get_cmd=f"{source}:FUNCtion:ARBitrary?",
            set_parser=_checked,
            get_parser=lambda reply: reply.strip().strip('"'),
        )
        self.sample_rate: Parameter = self.add_parameter(
            "sample_rate",
            label=f"Channel {output} sample rate",
            unit="Sa/s",
            set_cmd=f"{source}:FUNCtion:ARBitrary:SRATe {{}}",
            get_cmd=f"{source}:FUNCtion:ARBitrary:SRATe?",
            get_parser=float,
            vals=validators.Numbers(1e-6, 1e9),
        )
        self.interpolation: Parameter = self.add_parameter(
            "interpolation",
            label=f"Channel {output} filter between samples",
            set_cmd=f"{source}:FUNCtion:ARBitrary:FILTer {{}}",
            get_cmd=f"{source}:FUNCtion:ARBitrary:FILTer?",
            val_mapping={"none": "OFF", "step": "STEP", "normal": "NORM"},
        )
        self.free_memory: Parameter = self.add_parameter(
            "free_memory",
            label=f"Channel {output} free waveform memory",
            unit="Sa",
            get_cmd=f"{source}:DATA:VOLatile:FREE?",
            get_parser=lambda reply: round(float(reply)),
        )

    def clear(self) -> None:
        """Erase every waveform and sequence. The instrument cannot erase one alone."""
        self.write(f"{self._source}:DATA:VOLatile:CLEar")

    def upload_waveform(self, name: str, codes: ArrayLike) -> None:
        """Store DAC codes, of which ±32767 are half the amplitude, under a name not yet in use."""
        values = np.asarray(codes)
        whole = values.ndim == 1 and values.size and np.issubdtype(values.dtype, np.integer)
        if not whole or values.min() < -FULL_SCALE or values.max() > FULL_SCALE:
            raise InputError(f"a waveform is a row of integers from {-FULL_SCALE} to {FULL_SCALE}")
        command = f"{self._source}:DATA:ARBitrary:DAC {_checked(name)},"
        self.write("FORMat:BORDer SWAPped")
        self._write_block(command, values.astype("<i2").tobytes())

    def upload_sequence(self, name: str, segments: Iterable[Segment]) -> None:
        """Store a sequence of waveforms that are in memory, under a name not yet in use."""
        listed = list(segments)
        for segment in listed:
            _checked(segment.waveform)
        content = descriptor(_checked(name), listed).encode("ascii")
        self._write_block(f"{self._source}:DATA:SEQuence ", content)

    def length(self, name: str) -> int:
        """The number of samples in a stored waveform."""
        return round(float(self.ask(f"{self._source}:DATA:ATTRibute:POINts? {_checked(name)}")))

    def _write_block(self, command: str, content: bytes) -> None:
        self.parent.visa_handle.write_binary_values(command, content, datatype="s")


class KeysightArb(Keysight33xxxDualChannels):
    """Adds `arb1` and `arb2` beside the stock `ch1` and `ch2`."""

    def __init__(self, name: str, address: str, **kwargs: Any) -> None:
        super().__init__(name, address, **kwargs)
        self.arb1 = self.add_submodule("arb1", ArbitraryWaveforms(self, "arb1", 1))
        self.arb2 = self.add_submodule("arb2", ArbitraryWaveforms(self, "arb2", 2))

    def restart_together(self) -> None:
        """Take both outputs back to the first sample of their waveforms or sequences."""
        self.write("SOURce1:FUNCtion:ARBitrary:SYNChronize")


class Keysight33512BArb(KeysightArb, Keysight33512B):
    pass


class Keysight33522BArb(KeysightArb, Keysight33522B):
    pass


class Keysight33622AArb(KeysightArb, Keysight33622A):
    pass


def _checked(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,11}", name):
        raise InputError(
            f"{name!r} is not a name for a waveform or sequence; use a letter and then up to 11 "
            "letters, digits or underscores"
        )
    return name
