"""Which sequencer plays what, and the QCoDeS parameters that set the cluster up for it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from labdriver.backends.qblox.profile import QbloxChannel, QbloxProfile
from labdriver.errors import InputError
from labdriver.spins.system import Qubit

Settings = Mapping[str, bool | float | str]
"""Values by a parameter's path in the cluster, such as `module2.sequencer0.nco_freq`."""

STEPS_PER_HERTZ = 4
TRIGGER_ADDRESS = 15

# Whatever another program may have left in a sequencer.
_NEUTRAL: Settings = {
    "sync_en": True,
    "nco_phase_offs": 0.0,
    **{
        f"{name}_awg_path{path}": value
        for name, value in (
            ("gain", 1.0),
            ("offset", 0.0),
            ("cont_mode_en", False),
            ("upsample_rate", 0),
        )
        for path in (0, 1)
    },
}


@dataclass(frozen=True)
class Seat:
    """One sequencer of one module."""

    slot: int
    index: int

    def __str__(self) -> str:
        return f"module{self.slot}.sequencer{self.index}"

    def paths(self, settings: Settings) -> Settings:
        return {f"{self}.{name}": value for name, value in settings.items()}


@dataclass(frozen=True)
class Voice:
    """A qubit's sequencer. `number` is its channel's and `output` counts from 0."""

    qubit: Qubit
    seat: Seat
    number: int
    channel: QbloxChannel
    output: int

    @property
    def sense(self) -> int:
        return 1 if self.channel.sideband == "upper" else -1

    @property
    def steps(self) -> int:
        """The NCO's frequency, in its own steps."""
        return round(self.sense * self.qubit.offset * STEPS_PER_HERTZ)


@dataclass(frozen=True)
class Layout:
    """One sequencer for each qubit, and one for the amplifier's gate and the readout trigger."""

    profile: QbloxProfile
    markers: Seat
    voices: tuple[Voice, ...]

    @property
    def seats(self) -> tuple[Seat, ...]:
        return (self.markers, *(voice.seat for voice in self.voices))

    def settings(self) -> Settings:
        """What must be set before a program is played. None of it turns an output on."""
        settings: dict[str, bool | float | str] = {}
        for seat in self.seats:
            settings |= seat.paths(_NEUTRAL)
        for voice in self.voices:
            modulation: Settings = {
                "mod_en_awg": True,
                "nco_freq": voice.steps / STEPS_PER_HERTZ,
                "mixer_corr_gain_ratio": 1 / voice.channel.mixer.gain,
                "mixer_corr_phase_offset_degree": voice.channel.mixer.phase,
            }
            settings |= voice.seat.paths(modulation)
            if (carrier := voice.channel.lo_frequency) is not None:
                settings[f"module{voice.seat.slot}.out{voice.output}_lo_freq"] = carrier
        return settings

    def outputs_on(self) -> Settings:
        settings: dict[str, bool | float | str] = {}
        for voice in self.voices:
            if self.profile.is_rf:
                settings[f"module{voice.seat.slot}.out{voice.output}_lo_en"] = True
            for place, path in enumerate(["IQ"] if self.profile.is_rf else "IQ"):
                settings[f"{voice.seat}.connect_out{voice.output + place}"] = path
        return settings | {f"{seat}.marker_ovr_en": False for seat in self.seats}

    def trigger(self) -> Settings:
        if self.profile.trigger == "internal":
            return {}
        return {
            "ext_trigger_input_trigger_address": TRIGGER_ADDRESS,
            "ext_trigger_input_trigger_en": True,
        }


def lay_out(profile: QbloxProfile, wired: Sequence[tuple[Qubit, ...]]) -> Layout:
    """Fill each channel's modules in the order in which the profile lists them."""
    return Layout(profile, Seat(profile.markers.slot, 0), tuple(_voices(profile, wired)))


def _voices(profile: QbloxProfile, wired: Sequence[tuple[Qubit, ...]]) -> Iterator[Voice]:
    used = Counter([profile.markers.slot])
    # Channels with the least choice go first, since they may share a module with others.
    for number, channel in sorted(enumerate(profile.channels), key=lambda c: len(c[1].outputs)):
        for seated, qubit in enumerate(wired[number]):
            free = (p for p in channel.outputs if used[p.slot] < profile.limits.sequencers)
            if (port := next(free, None)) is None:
                raise InputError(
                    f"the channel needs a sequencer for each of {len(wired[number])} qubits, and "
                    f"its modules have {seated} to spare; add an output of another module",
                    ("instrument", "channels", number, "outputs"),
                )
            yield Voice(qubit, Seat(port.slot, used[port.slot]), number, channel, port.output - 1)
            used[port.slot] += 1
