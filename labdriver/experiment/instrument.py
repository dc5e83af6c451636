"""A protocol as a QCoDeS Instrument, for users' own Stations and sweeps."""

from __future__ import annotations

import secrets
import tempfile
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from qcodes import validators
from qcodes.instrument import Instrument

from labdriver.config.protocol import SchemeStep
from labdriver.errors import InputError, LabdriverWarning
from labdriver.experiment.api import ProtocolSource, plan_of
from labdriver.experiment.bench import check_mode, open_bench
from labdriver.experiment.columns import column_names
from labdriver.experiment.guards import interruptible
from labdriver.experiment.plan import SAMPLE_SETTINGS, UNITS
from labdriver.inputs import limits
from labdriver.spins.terms import Term

_ALLOWED: dict[str, validators.Validator[Any]] = {
    "duration": validators.Numbers(0, limits.SECONDS),
    # dond sweeps in floats.
    "cycles": validators.MultiTypeAnd(
        validators.PermissiveInts(1, limits.CYCLES), validators.Numbers(1, limits.CYCLES)
    ),
    "angle": validators.Numbers(-limits.DEGREES, limits.DEGREES),
    "amplitude_error": validators.Numbers(-1, 1),
    "detuning": validators.Numbers(-limits.HERTZ, limits.HERTZ),
    "noise": validators.Numbers(0, limits.HERTZ),
}


class ProtocolInstrument(Instrument):
    """Plays a protocol whenever one of its measured values is read.

    `duration` and `cycles` can be set, as can `angle` if the protocol sweeps it, and the errors of
    a simulated sample. Each observable is a parameter, such as `A_y_B_z` for A.y*B.z, with
    `A_y_B_z_target` beside it. Every reading plays a shot of its own, since anything else
    in the lab may have changed since the last. The protocol's `sweep` gives only starting values.
    `cycles` holds for all steps once it is set, and is None until then if they differ.

    Args:
        protocol: A loaded protocol, its path, or a mapping with its keys.
        instrument: A profile to use in place of the protocol's.
        hardware: Connect to the profile's address, and hold it until `close`.
    """

    def __init__(
        self,
        name: str,
        protocol: ProtocolSource,
        *,
        instrument: str | Path | None = None,
        hardware: bool = False,
        **kwargs: Any,
    ) -> None:
        self._resources = ExitStack()
        self._plan = plan = plan_of(protocol, instrument)
        check_mode(plan, hardware)
        for warning in plan.backend.warnings:
            warnings.warn(warning, LabdriverWarning, stacklevel=2)
        super().__init__(name, **kwargs)
        self.metadata.update(protocol=plan.protocol.resolved(), simulated=not hardware)
        self._settings = dict(plan.settings(0))
        self._shots = 0
        self._add_settings(hardware)
        self._add_observables()

        seed = secrets.randbits(31) if plan.protocol.seed is None else plan.protocol.seed
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self._bench = stack.enter_context(
                open_bench(plan, folder, hardware=hardware, seed=seed)
            )
            self._resources = stack.pop_all()

    def _add_settings(self, hardware: bool) -> None:
        protocol = self._plan.protocol
        schemes = [step for step in protocol.steps if isinstance(step, SchemeStep)]
        counts = {step.cycles for step in schemes} or {1}
        start: dict[str, float | None] = {"cycles": counts.pop() if len(counts) == 1 else None}
        if not hardware:
            start |= {key: getattr(protocol.sample, key) for key in SAMPLE_SETTINGS}
        for key, value in (start | self._settings).items():
            self.add_parameter(
                key,
                unit=UNITS[key],
                vals=_ALLOWED[key],
                set_cmd=partial(self._set, key),
                initial_cache_value=value,
            )

    def _add_observables(self) -> None:
        terms = self._plan.protocol.measure
        for term, name in zip(terms, column_names(map(str, terms)).values(), strict=True):
            for suffix, getter in (("", self._measure), (" target", self._target)):
                self.add_parameter(
                    name + suffix.replace(" ", "_"),
                    label=f"{term}{suffix}",
                    get_cmd=partial(getter, term),
                    snapshot_get=False,  # a snapshot must not fire pulses
                )

    def _set(self, key: str, value: float) -> None:
        steps = self._plan.protocol.steps
        if key == "duration" and not any(
            isinstance(step, SchemeStep) and step.duration is None for step in steps
        ):
            raise InputError("every step has its own duration, so this one would change nothing")
        self._settings[key] = round(value) if key == "cycles" else float(value)

    def _measure(self, term: Term) -> float:
        readouts = self._plan.readouts
        first = last = next(n for n, each in enumerate(readouts) if term in each.observables)
        # Shots that give no value of their own go into those of the next one that does.
        while first and not readouts[first - 1].observables:
            first -= 1
        sequence = self._plan.sequence(self._settings)
        self._shots += 1
        try:
            with interruptible():
                for number in range(first, last + 1):
                    shot = self._bench.shot(sequence, self._settings, self._shots, number)
        except BaseException as error:
            self._bench.switch_off(error)
            raise
        return float(shot.values[term])

    def _target(self, term: Term) -> float:
        values = self._bench.target(self._plan.sequence(self._settings))
        return values.get(str(term), float("nan"))

    def get_idn(self) -> dict[str, str | None]:
        model = self._plan.protocol.profile.name
        return {"vendor": "labdriver", "model": model, "serial": None, "firmware": None}

    def snapshot_base(self, *args: Any, **kwargs: Any) -> dict[Any, Any]:
        snapshot = super().snapshot_base(*args, **kwargs)
        instruments = self._bench.session.instruments
        snapshot["instruments"] = {each.name: each.snapshot(update=False) for each in instruments}
        return snapshot

    def close(self) -> None:
        """Switch the outputs off and let go of the instruments."""
        try:
            vars(self).get("_resources", ExitStack()).close()
        finally:
            super().close()
