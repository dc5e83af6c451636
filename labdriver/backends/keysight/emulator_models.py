"""What the emulator holds true of each model, whatever a profile says."""

from __future__ import annotations

from dataclasses import dataclass

from labdriver.backends.scpi.emulator import parser
from labdriver.backends.scpi.emulator.settings import Setting, choice, pattern, real, switch, whole

BLOCK = 128
STEPS = 512
SEQUENCES = 32
REPEATS = 10**6
INFINITY = 9.9e37


@dataclass(frozen=True)
class Model:
    """Without the memory option."""

    shortest: int
    memory: int
    bits: int
    fastest: float

    @property
    def sample_rate(self) -> Setting:
        return real("[SOURce#:]FUNCtion:ARBitrary:SRATe", 40e3, 1e-6, self.fastest)


MODELS = {
    "33512B": Model(8, 1_000_000, 16, 160e6),
    "33522B": Model(8, 1_000_000, 16, 250e6),
    "33622A": Model(32, 4_000_000, 14, 1e9),
}


def _ohms(argument: parser.Argument) -> float:
    open_circuit = pattern("INFinity").fullmatch(parser.text(argument).upper())
    return INFINITY if open_circuit else parser.number(argument, 1, 10_000)


OUTPUT = switch("OUTPut#[:STATe]")
LOAD = Setting("OUTPut#:LOAD", 50.0, _ohms)
POLARITY = choice("OUTPut#:POLarity", "NORMal", "INVerted")
SYNC = switch("OUTPut:SYNC[:STATe]", 1)
SYNC_SOURCE = choice("OUTPut:SYNC:SOURce", "CH1", "CH2")
SYNC_POLARITY = choice("OUTPut#:SYNC:POLarity", "NORMal", "INVerted")
BYTE_ORDER = choice("FORMat:BORDer", "NORMal", "SWAPped")
AMPLITUDE = real("[SOURce#:]VOLTage", 0.1, 0.001, 10)
UNIT = choice("[SOURce#:]VOLTage:UNIT", "VPP", "VRMS", "DBM")
BURST = switch("[SOURce#:]BURSt:STATe")
TRIGGER_SOURCE = choice("TRIGger#:SOURce", "IMMediate", "EXTernal", "TIMer", "BUS")
FUNCTION = choice(
    "[SOURce#:]FUNCtion",
    *("SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "PRBS", "NOISe", "ARBitrary", "DC"),
)

SETTINGS = (
    *(OUTPUT, LOAD, POLARITY, SYNC, SYNC_SOURCE, SYNC_POLARITY, BYTE_ORDER),
    *(AMPLITUDE, UNIT, BURST, TRIGGER_SOURCE, FUNCTION),
    # The rest are kept and read back, and change nothing in what is played.
    choice("[SOURce#:]FUNCtion:ARBitrary:FILTer", "STEP", "NORMal", "OFF"),
    choice("OUTPut#:SYNC:MODE", "NORMal", "CARRier", "MARKer"),
    real("[SOURce#:]VOLTage:OFFSet", 0, -5, 5),
    real("[SOURce#:]FREQuency", 1e3, 1e-6, 120e6),
    choice("[SOURce#:]FREQuency:MODE", "CW", "LIST", "SWEep", "FIXed"),
    real("[SOURce#:]PHASe", 0, -360, 360),
    real("[SOURce#:]FUNCtion:RAMP:SYMMetry", 100, 0, 100),
    real("[SOURce#:]FUNCtion:PULSe:WIDTh", 1e-4, 0, 1e6),
    choice("TRIGger#:SLOPe", "POSitive", "NEGative"),
    whole("TRIGger#:COUNt", 1, 1, 10**6),
    real("TRIGger#:DELay", 0, 0, 1000),
    real("TRIGger#:TIMer", 1, 1e-6, 8000),
    choice("[SOURce#:]BURSt:MODE", "TRIGgered", "GATed"),
    whole("[SOURce#:]BURSt:NCYCles", 1, 1, 10**8),
    real("[SOURce#:]BURSt:PHASe", 0, -360, 360),
    choice("[SOURce#:]BURSt:GATE:POLarity", "NORMal", "INVerted"),
    real("[SOURce#:]BURSt:INTernal:PERiod", 0.01, 1e-6, 8000),
)
