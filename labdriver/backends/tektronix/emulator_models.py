"""What the emulator holds true of each model, whatever a profile says."""

from __future__ import annotations

from dataclasses import dataclass

from labdriver.backends.scpi.emulator.settings import Setting, choice, real, switch, whole

SHORTEST_WAVEFORM = 2400
GRANULARITY = 1
MEMORY = 2_000_000_000
STEPS = 16_383
REPEATS = 2**20


@dataclass(frozen=True)
class Model:
    outputs: int
    markers: int
    bits: int
    fastest: float
    widest: float
    paths: tuple[str, ...]

    @property
    def sample_rate(self) -> Setting:
        return real("CLOCk:SRATe", self.fastest, 1490, self.fastest)

    @property
    def amplitude(self) -> Setting:
        header = "[SOURce#:]VOLTage[:LEVel][:IMMediate][:AMPLitude]"
        return real(header, 0.5, 0.25, self.widest)

    @property
    def resolution(self) -> Setting:
        return whole("[SOURce#:]DAC:RESolution", self.bits, self.bits - self.markers, self.bits)

    @property
    def settings(self) -> tuple[Setting, ...]:
        """All that a QCoDeS snapshot asks for."""
        acting = (self.sample_rate, self.amplitude, self.resolution, OUTPUT, ALL_OFF, MODE)
        return (*acting, *_STORED, choice("FGEN:CHANnel#:PATH", *self.paths))


_AWG70002 = Model(2, 2, 10, 25e9, 0.5, ("DIRect", "DCAMplified", "AC"))
MODELS = {
    "AWG5208": Model(8, 4, 16, 2.5e9, 1.5, ("DCHB", "DCHV", "ACD")),
    "AWG70002A": _AWG70002,
    "AWG70002B": _AWG70002,
}

OUTPUT = switch("OUTPut#[:STATe]")
ALL_OFF = switch("OUTPut:OFF")
MODE = choice("INSTrument:MODE", "AWG", "FGEN")

# These are kept and read back, and change nothing in what is played.
_STORED = (
    choice("CLOCk:SOURce", "INTernal", "EFIXed", "EVARiable", "EXTernal"),
    real("CLOCk:ECLock:FREQuency", 6.25e9, 2.5e9, 12.5e9),
    real("[SOURce#:]VOLTage[:LEVel][:IMMediate]:OFFSet", 0, -2, 2),
    real("[SOURce#:]MARKer#:VOLTage[:LEVel][:IMMediate]:HIGH", 1, -1.4, 1.75),
    real("[SOURce#:]MARKer#:VOLTage[:LEVel][:IMMediate]:LOW", 0, -1.4, 1.55),
    choice("OUTPut#:WVALue[:ANALog][:STATe]", "ZERO", "FIRST"),
    choice("OUTPut#:WVALue:MARKer#", "LOW", "FIRST", "HIGH"),
    choice("OUTPut#:SVALue:MARKer#", "OFF", "LOW"),
    real("FGEN:CHANnel#:AMPLitude", 0.5, 0, 1.5),
    real("FGEN:CHANnel#:OFFSet", 0, -0.25, 0.25),
    real("FGEN:CHANnel#:DCLevel", 0, -0.25, 0.25),
    real("FGEN:CHANnel#:FREQuency", 1e6, 1, 12.5e9),
    real("FGEN:CHANnel#:PERiod", 1e-6, 8e-11, 1),
    real("FGEN:CHANnel#:PHASe", 0, -180, 180),
    real("FGEN:CHANnel#:SYMMetry", 100, 0, 100),
    choice(
        "FGEN:CHANnel#:TYPE",
        *("SINE", "SQUare", "TRIangle", "NOISe", "DC", "GAUSSian", "EXPRise", "EXPDecay", "NONE"),
    ),
)
