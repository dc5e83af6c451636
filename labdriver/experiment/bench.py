"""Open instruments, real or simulated, measuring the points of a plan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from labdriver.backends.base import Backend, Measurement, Session, Spectrum
from labdriver.backends.faults import Fault, FaultPlan
from labdriver.backends.twin import Spread, Twin
from labdriver.errors import InputError, InstrumentError
from labdriver.experiment.guards import holding, uninterrupted
from labdriver.experiment.plan import SAMPLE_SETTINGS, Plan, Settings
from labdriver.experiment.results import Point
from labdriver.experiment.target import Target
from labdriver.pulses.sequence import Sequence
from labdriver.spins.simulate import check_size

Measured = tuple[Point, tuple[Spectrum, ...]]


class Bench:
    def __init__(self, plan: Plan, session: Session[Any], twin: Twin | None) -> None:
        self.plan = plan
        self.session = session
        self.twin = twin
        self._target: Target | None = Target(plan.protocol.system)
        try:
            check_size(self._target.system, driven=False)
        except InputError:
            self._target = None  # hardware may well be larger than anything that can be simulated

    def shot(self, sequence: Sequence, settings: Settings, index: int, readout: int) -> Measurement:
        """Measure in one basis. With the run's seed, `index` and `readout` fix simulated noise."""
        compiled = self.plan.compile(sequence, self.plan.readouts[readout])
        if self.twin is not None:
            self.twin.reset(self.plan.imperfections(settings), index, readout)
        with self.plan.located():
            return self.session.measure(compiled.program, compiled.readout)

    def target(self, sequence: Sequence) -> dict[str, float]:
        return self._target.values(sequence, self.plan.protocol.measure) if self._target else {}

    def point(self, index: int) -> Measured:
        settings = self.plan.settings(index)
        sequence = self.plan.sequence(settings)
        shots = [self.shot(sequence, settings, index, n) for n in range(len(self.plan.readouts))]
        values = {term: value for shot in shots for term, value in shot.values.items()}
        point = Point(
            settings,
            {str(term): float(values[term]) for term in self.plan.protocol.measure},
            self.target(sequence),
            tuple(str(shot.raw_data) for shot in shots if shot.raw_data),
        )
        return point, tuple(spectrum for shot in shots for spectrum in shot.spectra)

    def switch_off(self, after: BaseException | None = None) -> None:
        """Raises an InstrumentError that nobody can overlook if the outputs may be on."""
        with uninterrupted():
            try:
                self.session.switch_off()
            except Exception as error:
                cause = f"\nThe run had ended with: {str(after) or 'Ctrl-C'}" if after else ""
                raise InstrumentError(
                    "OUTPUTS MAY STILL BE ON. Switch the amplifier off by hand and check the "
                    f"instrument. It did not confirm that its outputs are off: {error}{cause}"
                ) from error


def check_faults(backend: Backend[Any, Any], faults: Iterable[Fault]) -> None:
    possible = [f"{k}@{stage}" for stage, kinds in backend.faults.items() for k in kinds]
    for fault in faults:
        if f"{fault.kind}@{fault.stage}" not in possible:
            raise InputError(
                f"the {backend.profile.backend} emulator has no fault {fault}; it has "
                f"{', '.join(possible) or 'none'}"
            )


def check_mode(plan: Plan, hardware: bool, faults: tuple[Fault, ...] = ()) -> None:
    """Refuse a run that cannot be done on hardware, or cannot be simulated."""
    protocol = plan.protocol
    if hardware:
        if faults:
            raise InputError("faults are for simulated runs; leave them out on hardware")
        with plan.located():
            plan.backend.addresses(protocol.shots)
            for key in SAMPLE_SETTINGS:
                if key in protocol.sweep:
                    raise InputError(
                        "only a simulated sample's errors can be swept; leave this out on hardware",
                        ("sweep", key),
                    )
        return
    check_faults(plan.backend, faults)
    noisiest = {"noise": max(protocol.sweep["noise"])} if "noise" in protocol.sweep else {}
    with plan.located():
        plan.backend.check_simulation(plan.imperfections(noisiest), protocol.shots)


@contextmanager
def open_bench(
    plan: Plan,
    folder: Path,
    *,
    hardware: bool = False,
    seed: int = 0,
    faults: Iterable[Fault] = (),
    spread: Spread = map,
) -> Iterator[Bench]:
    """Connect. However the context is left, playback stops and the outputs go off."""
    protocol = plan.protocol
    with ExitStack() as stack:
        twin = None
        with plan.located():
            if hardware:
                stack.enter_context(holding(plan.backend.addresses(protocol.shots)))
            else:
                twin = Twin(
                    protocol.system,
                    protocol.sample,
                    seed=seed,
                    faults=FaultPlan(faults),
                    spread=spread,
                )
            session = stack.enter_context(plan.backend.connect(twin, folder))
        bench = Bench(plan, session, twin)
        stack.push(lambda kind, error, traceback: bench.switch_off(error))
        yield bench
