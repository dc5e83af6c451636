"""Opens a spectrometer, real or simulated, for a run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcodes.instrument import Instrument

from labdriver.backends.bruker.driver import BrukerSpectrometer
from labdriver.backends.bruker.emulator.console import Console
from labdriver.backends.bruker.emulator.interfaces import Api, serving
from labdriver.backends.bruker.emulator.sequencer import Limits, Wiring
from labdriver.backends.bruker.program import BrukerProgram
from labdriver.backends.nmr.emulator import Probe
from labdriver.backends.nmr.processing import Fid
from labdriver.backends.nmr.profile import SIGNS
from labdriver.backends.nmr.session import NmrSession
from labdriver.backends.station import open_instrument
from labdriver.backends.twin import Twin
from labdriver.errors import InstrumentError

if TYPE_CHECKING:
    from labdriver.backends.bruker.backend import BrukerBackend


class BrukerSession(NmrSession[BrukerProgram]):
    def __init__(
        self, backend: BrukerBackend, spectrometer: BrukerSpectrometer, probe: Probe | None
    ) -> None:
        super().__init__(backend, probe)
        self.spectrometer = spectrometer

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        return (self.spectrometer,)

    def acquire(self, program: BrukerProgram) -> tuple[Fid, Path]:
        return self.spectrometer.acquire(program.job)

    def switch_off(self) -> None:
        self.spectrometer.stop()


def simulated_console(backend: BrukerBackend, twin: Twin, folder: Path) -> Console:
    """A console with the profile's hardware, whose home and data folders are under `folder`."""
    profile = backend.profile
    nuclei = [channel.species for channel in profile.channels]
    wiring = Wiring(
        version=f"{profile.topspin.version}.0",
        parameter_sets={
            channel.parameter_set: tuple(sorted(nuclei, key=lambda n: n != channel.species))
            for channel in profile.channels
        },
        rabi_at_one_watt={c.species: 0.25 / c.p90 / c.power**0.5 for c in profile.channels},
        max_power={channel.species: channel.max_power for channel in profile.channels},
        limits=Limits(**profile.limits.model_dump(exclude={"phase_steps"})),
        phase_sense=SIGNS[profile.simulated.phase_sense],
        shape_phase_sense=SIGNS[profile.simulated.shape_phase_sense],
    )
    return Console(backend.probe(twin), wiring, folder)


@contextmanager
def open_session(
    backend: BrukerBackend, twin: Twin | None, folder: Path
) -> Iterator[BrukerSession]:
    profile, topspin = backend.profile, backend.profile.topspin
    init: dict[str, Any] = {"home": topspin.home, "data": topspin.data}
    with ExitStack() as stack:
        console = None
        if twin is None:
            backend.addresses(None)
        else:
            console = simulated_console(backend, twin, folder)
            init = {"home": console.home, "data": console.data, "clock": console.clock}
            if topspin.link == "exchange":
                init["address"] = str(stack.enter_context(serving(console, folder / "exchange")))
            else:
                init |= {"address": "the emulator", "topspin": Api(console)}
            stack.callback(console.close)
        spectrometer = stack.enter_context(
            open_instrument(
                "spectrometer",
                profile.instrument,
                ("instrument", "instrument"),
                stand_in=BrukerSpectrometer if console else None,
                link=topspin.link,
                dataset=topspin.dataset,
                timeout=profile.timeout,
                **init,
            )
        )
        version = spectrometer.get_idn()["firmware"]
        if not f"{version}.".startswith(f"{topspin.version}."):
            raise InstrumentError(
                f"this is TopSpin {version}, and the profile is for {topspin.version}; check the "
                "address, or change topspin.version"
            )
        yield BrukerSession(backend, spectrometer, console.probe if console else None)
