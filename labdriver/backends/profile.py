"""The parts that hardware profiles have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import Field

from labdriver.errors import InputError, Problem
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import Ratio, Seconds, Species
from labdriver.inputs.units import format_quantity
from labdriver.spins.system import Qubit, SpinSystem

# A Station only logs an option that it does not know, so a misspelt limit would pass.
ParameterOption = Literal[
    "alias",
    "initial_value",
    "inter_delay",
    "label",
    "limits",
    "monitor",
    "offset",
    "post_delay",
    "scale",
    "step",
    "unit",
]


class Profile(StrictModel):
    """A hardware profile. Each back end's subclass adds its own keys."""

    format: Literal[1] = 1
    name: str
    backend: str
    description: str = ""


class InstrumentEntry(StrictModel):
    """An instrument, with the keys of an entry in a QCoDeS Station file."""

    type: str = Field(description="The driver's class, as module.Class; imported on hardware only")
    address: str | None = None
    init: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, dict[ParameterOption, Any]] = Field(default_factory=dict)


class Safety(StrictModel):
    """What the amplifier and the probe can bear. Back ends add an amplitude or a power."""

    longest_pulse: Seconds = Field(gt=0, description="Longest unbroken output on one channel")
    duty_cycle: Ratio = Field(gt=0, le=1, description="Pulsed share of a shot and its delay")
    shortest_repetition_delay: Seconds = Field(default=0.0, ge=0)

    def check(self, longest: float, pulsed: float, shot: float, delay: float) -> None:
        """Refuse a shot that could do harm on one channel. All times are in seconds.

        Args:
            longest: The longest unbroken output.
            pulsed: All the time for which there is output.
            shot: The length of the shot.
            delay: The repetition delay that follows it.
        """
        problems = []
        if not longest <= self.longest_pulse:
            problems.append(
                Problem(
                    f"the shot needs {format_quantity(longest, 's')} of unbroken output, and the "
                    f"limit is {format_quantity(self.longest_pulse, 's')}; use smaller angles, "
                    "plain pulses or a longer duration",
                    ("instrument", "safety", "longest_pulse"),
                )
            )
        if not delay >= self.shortest_repetition_delay:
            problems.append(
                Problem(
                    f"{format_quantity(delay, 's')} is below safety.shortest_repetition_delay; use "
                    f"{format_quantity(self.shortest_repetition_delay, 's')} or more",
                    ("instrument", "repetition_delay"),
                )
            )
        if not pulsed <= self.duty_cycle * (shot + delay):
            enough = format_quantity(1.001 * (pulsed / self.duty_cycle - shot), "s")
            problems.append(
                Problem(
                    f"the shot needs a duty cycle of {pulsed / (shot + delay):.2%}, and the limit "
                    f"is {self.duty_cycle:.2%}; use fewer cycles, or a repetition_delay of "
                    f"{enough}",
                    ("instrument", "safety", "duty_cycle"),
                )
            )
        if problems:
            raise InputError(problems)


class Channel(StrictModel):
    """An output that drives the qubits which it names or, naming none, those of its species."""

    species: Species | None = None
    qubits: tuple[str, ...] = ()


def wired_qubits(channels: Sequence[Channel], system: SpinSystem) -> list[tuple[Qubit, ...]]:
    """The qubits of each channel. Every qubit must have one."""
    wired: list[list[Qubit]] = [[] for _ in channels]
    problems = []
    for qubit in system.qubits:
        by_name = [i for i, c in enumerate(channels) if qubit.name in c.qubits]
        by_species = [
            i for i, c in enumerate(channels) if not c.qubits and c.species == qubit.species
        ]
        found = by_name or by_species
        if len(found) == 1:
            wired[found[0]].append(qubit)
            continue
        offered = ", ".join(" ".join(c.qubits) or str(c.species) for c in channels)
        problems.append(
            Problem(
                f"{'several channels drive' if found else 'no channel drives'} {qubit.name} "
                f"(species {qubit.species or 'not given'}); the profile has channels for {offered}",
                ("system", "qubits", qubit.name, "species"),
            )
        )
    if problems:
        raise InputError(problems)
    return [tuple(qubits) for qubits in wired]
