"""The vendor's dummy cluster, made to play what it is given."""

from __future__ import annotations

import contextlib
import io
import tempfile
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from qblox_instruments import Cluster, ClusterType, SequencerStates

from labdriver.backends.faults import Kind, Stage
from labdriver.backends.qblox.emulator.outputs import Rack, Source
from labdriver.backends.qblox.emulator.q1asm import Instruction, ProgramError, parse
from labdriver.backends.qblox.emulator.sequencer import Sequencer, execute
from labdriver.backends.qblox.profile import QbloxProfile
from labdriver.backends.station import open_instrument
from labdriver.backends.twin import Twin
from labdriver.errors import LabdriverWarning

Place = tuple[int, int]

# The dummy's assembler works in the current directory, which all threads share.
_DIRECTORY = threading.Lock()
# What the vendor's driver raises for each fault.
_RAISED: dict[Kind | None, tuple[type[Exception], str]] = {
    "drop": (ConnectionResetError, "the cluster closed the connection"),
    "slow": (TimeoutError, "the cluster did not answer in time"),
    "garble": (ValueError, "the cluster's reply is not a number"),
    "error": (RuntimeError, "Execution error."),
    "memory": (RuntimeError, "Out of memory."),
}
_NOT_EMULATED = (
    "nco_phase_offs",
    *(
        f"{name}_awg_path{path}"
        for name in ("offset", "cont_mode_en", "upsample_rate")
        for path in (0, 1)
    ),
)


def open_emulator(profile: QbloxProfile, twin: Twin) -> contextlib.AbstractContextManager[Any]:
    key = ("instrument", "instrument")
    return open_instrument(
        "qblox", profile.instrument, key, stand_in=EmulatedCluster, profile=profile, twin=twin
    )


class EmulatedCluster(Cluster):  # type: ignore[misc]
    """The dummy assembles the programs and keeps the waveforms and settings.

    Once every synchronised sequencer has been started, the first shot is played into the twin.
    Faults show as they would through the vendor's driver, but a late reply costs no time.
    The vendor's modules need a docstring on each method that is overridden here.
    """

    def __init__(self, name: str, profile: QbloxProfile, twin: Twin) -> None:
        self._twin = twin
        self._rack = Rack(profile, twin.system)
        self._slots = profile.slots
        self._programs: dict[Place, list[Instruction]] = {}
        self._running: set[Place] = set()
        self._stage: Stage | None = None
        self._fault: Kind | None = None
        self._connected = True
        kind = ClusterType.CLUSTER_QCM_RF if profile.is_rf else ClusterType.CLUSTER_QCM
        super().__init__(name, dummy_cfg=dict.fromkeys(self._slots, kind))
        self._assembles = self._try_assembler()

    @contextlib.contextmanager
    def connection(self) -> Iterator[EmulatedCluster]:
        """The cluster keeps its state from one connection to the next."""
        self._connected, self._stage = True, None
        self._reach("connect")
        yield self

    def update_sequence(
        self, slot: int, sequencer: int, erase_existing: bool = False, **sequence: Any
    ) -> None:
        """Begins the upload stage."""
        self._reach("upload")
        if "program" in sequence:
            self._programs.pop((slot, sequencer), None)
            program = sequence.pop("program")
            if self._assembles:
                self._assemble(slot, sequencer, program)
            self._programs[slot, sequencer] = parse(program)
        super().update_sequence(slot, sequencer, erase_existing=erase_existing, **sequence)

    def arm_sequencer(self, slot: int, sequencer: int) -> None:
        """Begins the play stage."""
        self._reach("play")
        super().arm_sequencer(slot, sequencer)

    def start_sequencer(self, slot: int, sequencer: int) -> None:
        """The last sequencer to start sets them all off."""
        fault = self._reach("play")
        if str(self.get_sequencer_status(slot, sequencer).state) != "ARMED":
            return
        super().start_sequencer(slot, sequencer)
        self._running.add((slot, sequencer))
        self._twin.outputs_on = True
        synchronised = {place for place in self._places() if self._setting(place, "sync_en")}
        if self._running == synchronised and fault != "trigger":
            self._play()

    def stop_sequencer(self, slot: int, sequencer: int) -> None:
        """Begins the stop stage, if something was played."""
        self._reach("stop" if self._stage == "play" else self._stage)
        self._running.discard((slot, sequencer))
        super().stop_sequencer(slot, sequencer)
        # The dummy records every command, which would add up over a long run.
        self._transport.get_cmd_hist().clear()

    def disconnect_outputs(self, slot: int) -> None:
        """The outputs are off once no sequencer is connected to any."""
        self._reach(self._stage)
        super().disconnect_outputs(slot)
        if self._twin.outputs_on:
            self._twin.outputs_on = any(map(self._routes, self._places()))

    def get_sequencer_status(self, slot: int, sequencer: int) -> Any:
        """The dummy's sequencers stop at once, even those that should be waiting."""
        self._reach(self._stage)
        status = super().get_sequencer_status(slot, sequencer)
        if (slot, sequencer) in self._running:
            return status._replace(state=SequencerStates.RUNNING)
        return status

    def _reach(self, stage: Stage | None) -> Kind | None:
        """Note the stage to which a call belongs, and give the fault that it has."""
        if not self._connected:
            raise ConnectionResetError("the connection is closed")
        if stage is None or stage == self._stage:
            return self._fault
        self._stage = stage
        self._fault = fault = self._twin.faults.visit(stage)
        self._connected = fault not in ("drop", "slow")
        if fault in _RAISED:
            kind, message = _RAISED[fault]
            raise kind(message)
        return fault

    def _try_assembler(self) -> bool:
        with contextlib.redirect_stdout(io.StringIO()) as log:
            try:
                self._assemble(self._slots[0], 0, "stop")
            except RuntimeError:
                warnings.warn(
                    "the assembler of qblox-instruments cannot start here, so only labdriver's "
                    f"emulator checks the programs: {log.getvalue().strip()}",
                    LabdriverWarning,
                    stacklevel=1,
                )
                return False
        return True

    def _assemble(self, slot: int, sequencer: int, program: str) -> None:
        with _DIRECTORY, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            super().update_sequence(slot, sequencer, program=program)

    def _places(self) -> Iterator[Place]:
        for slot in self._slots:
            for index in range(len(self.submodules[f"module{slot}"].sequencers)):
                yield slot, index

    def _setting(self, place: Place, name: str) -> Any:
        slot, index = place
        return self.submodules[f"module{slot}"].sequencers[index].parameters[name].cache.get()

    def _routes(self, place: Place) -> tuple[tuple[int, int], ...]:
        module = self.submodules[f"module{place[0]}"]
        if module.is_rf_type:
            live = [
                output
                for output in (0, 1)
                if self._setting(place, f"connect_out{output}") == "IQ"
                and module.parameters[f"out{output}_lo_en"].cache.get()
            ]
            return tuple((path, 2 * output + path) for output in live for path in (0, 1))
        states = [self._setting(place, f"connect_out{output}") for output in range(4)]
        return tuple(("IQ".index(state), dac) for dac, state in enumerate(states) if state != "off")

    def _source(self, place: Place) -> Source:
        if place not in self._programs:
            raise ProgramError(f"sequencer {place[1]} in slot {place[0]} has no program")
        if unknown := [name for name in _NOT_EMULATED if self._setting(place, name)]:
            raise ProgramError(f"this emulator does not play with {unknown[0]} set")
        waveforms = self.get_waveforms(*place, as_numpy=True).values()
        sequencer = Sequencer(
            self._programs[place],
            {waveform["index"]: waveform["data"] for waveform in waveforms},
            modulated=self._setting(place, "mod_en_awg"),
            frequency=self._setting(place, "nco_freq"),
            gains=(self._setting(place, "gain_awg_path0"), self._setting(place, "gain_awg_path1")),
            gain_ratio=self._setting(place, "mixer_corr_gain_ratio"),
            skew=self._setting(place, "mixer_corr_phase_offset_degree"),
        )
        marks = not self._setting(place, "marker_ovr_en")
        return Source(place[0], sequencer, execute(sequencer), self._routes(place), marks)

    def _play(self) -> None:
        """Sequencers that wait for something which does not come stay running."""
        sources = [self._source(place) for place in sorted(self._running)]
        coming = set()
        if self.ext_trigger_input_trigger_en.cache.get():
            coming.add(self.ext_trigger_input_trigger_address.cache.get())
        if not all(s.trace.synchronised and s.trace.triggers <= coming for s in sources):
            return
        self._running.clear()
        if (timeline := self._rack.timeline(sources)) is not None:
            self._twin.play(timeline)
