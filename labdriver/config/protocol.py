"""A validated protocol, with its spin system and hardware profile resolved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from labdriver.backends.profile import Profile
from labdriver.config.keys import TASK_KEYS
from labdriver.config.systems import system_document
from labdriver.errors import InputError, Key
from labdriver.inputs.documents import Origin
from labdriver.pulses.sequence import PulseStyle
from labdriver.schemes.request import Request
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Term

SweepKey = Literal["duration", "cycles", "angle", "amplitude_error", "detuning", "noise"]


@dataclass(frozen=True)
class SchemeStep:
    """Evolution under a scheme. Without its own `duration` it takes the protocol's."""

    request: Request
    duration: float | None = None
    cycles: int = 1
    style: PulseStyle = "plain"


@dataclass(frozen=True)
class RotateStep:
    """One rotation of some qubits, in degrees, about z when `phase` is None.

    Without its own `angle` it takes the swept one.
    """

    qubits: tuple[str, ...]
    angle: float | None
    phase: float | None
    style: PulseStyle = "plain"


@dataclass(frozen=True)
class Protocol:
    """An experiment. Several `sweep` keys make a grid in which the last varies fastest."""

    name: str
    profile: Profile
    system: SpinSystem
    steps: tuple[SchemeStep | RotateStep, ...]
    measure: tuple[Term, ...]
    prepare: Mapping[str, str] = field(default_factory=dict)
    duration: float | None = None
    sweep: Mapping[SweepKey, tuple[float, ...]] = field(default_factory=dict)
    shots: int | None = None
    seed: int | None = None
    style: PulseStyle = "plain"
    sample: Imperfections = field(default_factory=Imperfections)
    calibrate: Literal["nutation", "phase-sense"] | None = None
    description: str = ""
    origin: Origin = field(default_factory=Origin, compare=False, repr=False)

    def locate(self, error: InputError) -> InputError:
        """The same problems, with the file and line of each one's key.

        A value that came from the sweep or from the protocol's default gets that key, which is
        the one to edit.
        """
        return InputError(
            problem
            if problem.file
            else self.origin.locate(replace(problem, key=self._written_key(problem.key)))
            for problem in error.problems
        )

    def _written_key(self, key: Key) -> Key:
        match key:
            case ("steps", int(index), "duration" | "angle" | "cycles" as name):
                step = self.steps[index] if 0 <= index < len(self.steps) else None
                is_swept_cycles = name == "cycles" and name in self.sweep
                if is_swept_cycles or getattr(step, name, 0) is None:
                    return self._written_key((name,))
            case ("steps", int(index), "eulerian"):
                return ("steps", index, "robust")
            case (str(name),) | ("sample", str(name)) if name in self.sweep:
                return ("sweep", name)
        return key

    def resolved(self) -> dict[str, Any]:
        """One JSON-ready document that refers to no file, from which `load_protocol` gives this."""
        document = {
            "format": 1,
            "name": self.name,
            "description": self.description or None,
            "instrument": self.profile.model_dump(mode="json"),
            "system": system_document(self.system),
            "prepare": dict(self.prepare),
            "duration": self.duration,
            "steps": [_step_document(step) for step in self.steps],
            "measure": [str(term) for term in self.measure],
            "sweep": {name: list(values) for name, values in self.sweep.items()},
            "shots": self.shots,
            "seed": self.seed,
            "robust": _robust(self.style),
            "sample": asdict(self.sample),
            "calibrate": self.calibrate,
        }
        return {name: value for name, value in document.items() if value is not None}


def _robust(style: PulseStyle, eulerian: bool = False) -> str | list[str]:
    word = "none" if style == "plain" else style
    return ["eulerian", word] if eulerian else word


def _step_document(step: SchemeStep | RotateStep) -> dict[str, Any]:
    document: dict[str, Any]
    if isinstance(step, RotateStep):
        document = {
            "task": "rotate",
            "qubits": list(step.qubits),
            "angle": step.angle,
            "axis": "z" if step.phase is None else None,
            "phase": step.phase,
            "robust": _robust(step.style),
        }
    else:
        request = step.request
        document = {
            "task": request.task,
            "duration": step.duration,
            "cycles": step.cycles,
            "terms": [str(term) for term in request.terms] or None,
            "pairs": [list(pair) for pair in request.pairs] or None,
            "target": {str(term): hertz for term, hertz in request.target.items()},
            "frames": list(request.frames),
            "weights": [str(weight) for weight in request.weights] or None,
            "method": request.method,
            "threshold": request.threshold,
            "prefer": request.prefer,
            "ignore_local": request.ignore_local,
            "symmetric": request.symmetric,
            "robust": _robust(step.style, request.eulerian),
        }
    allowed = TASK_KEYS[document["task"]]
    return {
        name: value for name, value in document.items() if name in allowed and value is not None
    }
