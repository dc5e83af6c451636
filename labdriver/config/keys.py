"""The keys of protocol and system files, with their types and bounds.

Every field has a default, so that the valid keys of a faulty file can still be checked against
each other. Keys that must be there are listed as `required`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import (
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    SkipValidation,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
)
from pydantic_core import CoreSchema

from labdriver.inputs import limits
from labdriver.inputs.model import StrictModel
from labdriver.inputs.quantities import Degrees, Hertz, Ppm, Ratio, Seconds, Species
from labdriver.spins.imperfections import Imperfections

T = TypeVar("T")

Duration = Annotated[Seconds, Field(ge=0, le=limits.SECONDS)]
Lifetime = Annotated[Seconds, Field(gt=0)]
Cycles = Annotated[int, Field(ge=1, le=limits.CYCLES)]
Angle = Annotated[Degrees, Field(ge=-limits.DEGREES, le=limits.DEGREES)]
Frequency = Annotated[Hertz, Field(ge=-limits.HERTZ, le=limits.HERTZ)]
Spread = Annotated[Hertz, Field(ge=0, le=limits.HERTZ)]
AmplitudeError = Annotated[Ratio, Field(ge=-1, le=1)]
Shift = Annotated[Ppm, Field(ge=-limits.PPM, le=limits.PPM)]
RobustWord = Literal["none", "alternating", "bb1", "knill", "eulerian"]
Robust = RobustWord | bool | list[RobustWord]
State = Literal["+x", "-x", "+y", "-y", "+z", "-z", "x", "y", "z"]
Rows = list[str | int | list[str | int]]

_EVOLUTION = ("task", "duration", "cycles")
_GENERATED = (*_EVOLUTION, "method", "threshold", "prefer", "ignore_local", "symmetric", "robust")
TASK_KEYS: dict[str, tuple[str, ...]] = {
    "free": _EVOLUTION,
    "decouple": _GENERATED,
    "select": (*_GENERATED, "terms", "pair", "pairs"),
    "reverse": _GENERATED,
    "engineer": (*_GENERATED, "target"),
    "custom": (*_EVOLUTION, "frames", "signs", "weights", "symmetric", "robust"),
    "rotate": ("task", "qubits", "angle", "axis", "phase", "robust"),
}


@dataclass(frozen=True, eq=False)
class Shape:
    """For a value that is checked item by item elsewhere: its form in the JSON Schema."""

    form: Any

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return handler.generate_schema(Annotated[self.form, SkipValidation])


def _key(description: str, default: Any = None) -> Any:
    return Field(default=default, description=description)


def _required(*names: str) -> ConfigDict:
    return ConfigDict(json_schema_extra={"required": list(names)})


class QubitKeys(StrictModel):
    """One qubit."""

    species: Species = _key("The isotope or ion, such as 13C or 171Yb+", "")
    offset: Annotated[object, Shape(Hertz)] = _key("From the channel's carrier, or a shift in ppm")
    shift: Shift | None = _key("The chemical shift, in place of the offset")
    t1: Lifetime | None = _key("The longitudinal relaxation time")
    t2: Lifetime | None = _key("The transverse relaxation time, at most twice t1")


class SystemKeys(StrictModel):
    """Qubits and their always-on Hamiltonian."""

    model_config = _required("qubits")

    format: Literal[1] = 1
    name: str | None = ""
    description: str | None = ""
    source: str | None = _key("Where the numbers come from")
    qubits: Annotated[object, Shape(dict[str, QubitKeys | None] | list[str])] = _key("By name")
    terms: Annotated[object, Shape(dict[str, Hertz] | None)] = _key("Such as A.z*B.z: 50 Hz")
    J: Annotated[object, Shape(dict[str, Hertz] | list[list[Hertz]] | str | None)] = _key(
        "NMR scalar couplings such as C1-C2: 72.4 Hz, or the path of a CSV table"
    )
    zz: Annotated[object, Shape(dict[str, Hertz] | list[list[Hertz]] | str | None)] = _key(
        "Written like J, for couplings that have no flip-flop part"
    )
    model: Literal["zz", "general"] | None = _key("Inferred from the terms when absent")
    initial: Literal["ground", "thermal"] = _key("The state at the start of a shot", "ground")
    spectrometer: Annotated[object, Shape(Hertz | dict[str, Hertz])] = _key(
        "The 1H frequency, or each species' frequency at 0 ppm"
    )
    carriers: dict[str, Shift] = _key("By species; the middle of its shifts when absent", {})


class StepKeys(StrictModel):
    """One step of a shot."""

    model_config = _required("task")

    task: Literal["free", "decouple", "select", "reverse", "engineer", "custom", "rotate"] = "free"
    duration: Duration | None = _key("The evolution time; the protocol's when absent")
    cycles: Cycles = _key("Repeats of the scheme that share the duration", 1)
    terms: Annotated[object, Shape(list[str] | str)] = _key("The terms to keep")
    pair: Annotated[object, Shape(list[str] | str)] = _key("Keep everything between two qubits")
    pairs: Annotated[object, Shape(list[list[str] | str])] = _key("Several such pairs")
    target: Annotated[object, Shape(dict[str, Hertz])] = _key("The wanted Hamiltonian")
    method: Literal["universal", "tailored"] = _key("tailored uses the coefficients", "universal")
    threshold: Spread = _key("A tailored scheme ignores couplings weaker than this", 0.0)
    prefer: Literal["intervals", "pulses"] = _key("What to have fewest of", "intervals")
    ignore_local: bool = _key("Leave one-qubit terms unconstrained", False)
    symmetric: bool = _key("Follow each cycle with its mirror image", False)
    robust: Robust | None = _key("Robust pulses; the protocol's choice when absent")
    frames: Annotated[object, Shape(dict[str, str] | list[str] | str)] = _key(
        "A string of I, X, Y and Z for each qubit, or the path of a CSV table"
    )
    signs: Annotated[object, Shape(dict[str, Rows | str] | Rows | str)] = _key(
        "A row of + and - for each qubit, or the path of a CSV table; or such under x, y and z"
    )
    weights: Annotated[object, Shape(list[float | str])] = _key("Lengths of intervals, such as 1/4")
    qubits: Annotated[object, Shape(list[str] | str)] = _key("Those to rotate; all when absent")
    angle: Angle | None = _key("The angle of rotation")
    axis: State | None = _key("The axis of rotation")
    phase: Angle | None = _key("The axis of rotation, as an angle from x towards y")


class Span(StrictModel, Generic[T]):
    """Equally spaced values, with both ends."""

    start: T
    stop: T
    points: int = Field(ge=1, le=limits.SWEEP_POINTS)


def _stop_early(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    """Check a long list in parts, so that a million bad values do not make a million errors."""
    if isinstance(value, list) and len(value) > limits.PROBLEMS:
        checked = []
        for start in range(0, len(value), limits.PROBLEMS):
            try:
                checked += handler(value[start : start + limits.PROBLEMS])
            except ValidationError:
                handler(value[: start + limits.PROBLEMS])  # Raises with the true positions.
        return checked
    return handler(value)


class SweepKeys(StrictModel):
    """Several keys make a grid, in which the last varies fastest."""

    duration: list[Duration] | Span[Duration] | None = None
    cycles: list[Cycles] | Span[Cycles] | None = None
    angle: list[Angle] | Span[Angle] | None = None
    amplitude_error: list[AmplitudeError] | Span[AmplitudeError] | None = None
    detuning: list[Frequency] | Span[Frequency] | None = None
    noise: list[Spread] | Span[Spread] | None = None

    _long_lists = field_validator("*", mode="wrap")(_stop_early)


class SampleKeys(StrictModel):
    """Errors of a simulated sample."""

    amplitude_error: AmplitudeError = _key("The relative error of every pulse angle", 0.0)
    detuning: Frequency = _key("Added to every qubit's z term", 0.0)
    noise: Spread = _key("Standard deviation of a z term drawn for each qubit and shot", 0.0)
    b0_spread: Spread = _key("Standard deviation of a z term common to all qubits", 0.0)
    rf_spread: Annotated[Ratio, Field(ge=0, le=1)] = _key("Relative spread of the field", 0.0)
    ensemble: Annotated[int, Field(ge=1, le=limits.ENSEMBLE)] = _key(
        "The number of draws that are averaged", Imperfections.ensemble
    )


class ProtocolKeys(StrictModel):
    """An experiment."""

    model_config = _required("system", "steps", "measure")

    format: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = _key("The file's by default")
    description: str | None = ""
    instrument: Annotated[object, Shape(str | dict[str, Any])] = _key(
        "A shipped profile's name, a path relative to this file, or the profile itself"
    )
    system: Annotated[object, Shape(str | SystemKeys)] = _key("Inline, or the path of a file")
    prepare: Annotated[object, Shape(dict[str, State] | None)] = _key("Other qubits stay +z")
    duration: Duration | None = _key("The evolution time of steps that set none")
    steps: Annotated[object, Shape(list[StepKeys])] = _key("Played in order")
    measure: Annotated[object, Shape(list[str] | str)] = _key("Such as A.x or A.y*B.z")
    sweep: Annotated[object, Shape(SweepKeys | None)] = None
    shots: Annotated[int, Field(ge=1, le=limits.SHOTS)] | None = _key(
        "Without it a simulated run gives exact expectation values"
    )
    seed: Annotated[int, Field(ge=0, lt=2**128)] | None = _key("Makes simulated noise repeatable")
    robust: Robust | None = _key("Robust pulses for preparation, readout and every step")
    sample: SampleKeys = Field(default_factory=SampleKeys)
    calibrate: Literal["nutation", "phase-sense"] | None = _key("What to work out from the results")
