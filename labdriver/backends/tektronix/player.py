"""Uploads and plays through QCoDeS's stock driver, steering round its traps."""

from __future__ import annotations

import re
import time
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from labdriver.backends.scpi.player import VisaPlayer
from labdriver.backends.tektronix.profile import TektronixProfile
from labdriver.backends.tektronix.program import SEQUENCE_NAME, WAVEFORM_PREFIX, TektronixProgram
from labdriver.errors import InstrumentError

if TYPE_CHECKING:
    from qcodes.instrument_drivers.tektronix import TektronixAWG70000Base

_OWN_WAVEFORM = re.compile(rf"{WAVEFORM_PREFIX}\d+pos\d+")
# Always the same few names, so that a run which is killed leaves no more than these behind.
_FILE_NAMES = tuple(f"{SEQUENCE_NAME}_{number}.seqx" for number in range(1, 9))
_KEPT_BYTES = 64 * 2**20
_POLL_SECONDS = 0.01


class TektronixPlayer(VisaPlayer[TektronixProgram, TektronixProfile, "TektronixAWG70000Base"]):
    """Keeps the last few files on the instrument's disk, and loads one again if it recurs."""

    vendors = ("tektronix",)

    def __init__(self, driver: TektronixAWG70000Base, profile: TektronixProfile) -> None:
        super().__init__(driver, profile)
        self._files: dict[str, tuple[str, int]] = {}
        """The name and size of each file by its digest, the last used at the end."""
        self._loaded: str | None = None

    def configure(self) -> None:
        awg, profile = self.driver, self.profile
        self._compare_limits()
        awg.mode("AWG")
        awg.sample_rate(profile.sample_rate)
        awg.wait_for_operation_to_complete()
        self.confirm("the sample rate", awg.sample_rate(), profile.sample_rate)
        for output in profile.outputs:
            channel, markers = self._channel(output), profile.markers_on(output)
            bits = profile.bits(output)
            channel.resolution(bits)
            channel.awg_amplitude(profile.output_range)
            channel.hold("ZERO")
            self.set_offset(channel)
            # The gate must not stand open while the sequencer waits or is stopped.
            for marker in markers:
                channel.parameters[f"marker{marker}_waitvalue"]("LOW")
                channel.parameters[f"marker{marker}_stoppedvalue"]("LOW")
            self.confirm(f"the resolution of output {output}", channel.resolution(), bits)
            self.confirm(
                f"the range of output {output}", channel.awg_amplitude(), profile.output_range
            )

    def send(self, code: TektronixProgram) -> None:
        waveforms = code.waveforms()
        digest = code.digest(waveforms)
        self.allow_for(code.size, code.windows)
        if digest == self._loaded:
            return
        self._loaded = None
        # A file counts as stored again only once it has loaded.
        name, _ = self._files.pop(digest, (None, 0))
        if name is None:
            seqx = code.seqx(waveforms)
            with self.stage("uploading the sequence", len(seqx)):
                name = self._free_name()
                self.driver.sendSEQXFile(seqx, name)
        with self.stage("loading the sequence", code.size):
            self._unload()
            self.driver.loadSEQXFile(name)
            self.check_errors()
            length = int(self.driver.ask(f'SLISt:SEQuence:LENGth? "{SEQUENCE_NAME}"'))
            self.confirm("the number of steps", length, len(code.steps))
            for track, output in enumerate(self.profile.outputs, 1):
                self._channel(output).setSequenceTrack(SEQUENCE_NAME, track)
        self._files[digest], self._loaded = (name, code.size), digest

    def start(self) -> None:
        awg = self.driver
        with self.stage("starting playback", self.size):
            if awg.all_output_off():
                raise InstrumentError("All Outputs Off is engaged; release it on the instrument")
            for output in self.profile.outputs:
                self._channel(output).state(1)
            # The stock driver's own wait has a timeout that never expires.
            awg.play(wait_for_running=False)
            self._await("Running", "Waiting for trigger")
            for output in self.profile.outputs:
                self.confirm(f"the state of output {output}", self._channel(output).state(), 1)

    def stop(self) -> None:
        with self.stage("stopping playback"):
            self.driver.stop()
            self._await("Stopped")

    def silence(self) -> None:
        outputs = range(1, self.driver.num_channels + 1)
        self.driver.stop()
        for output in outputs:
            self._channel(output).state(0)
        for output in outputs:
            self.confirm(f"the state of output {output}", self._channel(output).state(), 0)
        self._await("Stopped")

    def close(self) -> None:
        self.attempt("removing labdriver's files from the AWG", self._remove_all, self.size)

    def _remove_all(self) -> None:
        self._unload()
        self._delete_files(list(self._files))

    def _compare_limits(self) -> None:
        limits = self.profile.limits
        for key, query, fits in (
            ("shortest_waveform", "WLISt:WAVeform:LMINimum?", limits.shortest_waveform.__ge__),
            ("granularity", "WLISt:WAVeform:GRANularity?", lambda n: limits.granularity % n == 0),
            ("memory", "WLISt:WAVeform:LMAXimum?", limits.memory.__le__),
            ("steps", "SLISt:SEQuence:STEP:MAX?", limits.steps.__le__),
            ("repeats", "SLISt:SEQuence:STEP:RCOunt:MAX?", limits.repeats.__le__),
        ):
            stated = round(float(self.driver.ask(query)))
            self.compare_limit(key, stated, fits(stated))

    def _free_name(self) -> str:
        while len(self._files) == len(_FILE_NAMES) or (
            sum(size for _, size in self._files.values()) > _KEPT_BYTES
        ):
            self._delete_files([next(iter(self._files))])
        taken = {name for name, _ in self._files.values()}
        return next(name for name in _FILE_NAMES if name not in taken)

    def _delete_files(self, digests: Collection[str]) -> None:
        self.driver.current_directory(self.driver.seqxFileFolder)
        for digest in digests:
            self.driver.write(f'MMEMory:DELete "{self._files.pop(digest)[0]}"')

    def _unload(self) -> None:
        """A sequence that is loaded over another of its name can keep the old content."""
        if SEQUENCE_NAME in self.driver.sequenceList:
            self.driver.delete_sequence_from_list(SEQUENCE_NAME)
        for name in filter(_OWN_WAVEFORM.fullmatch, self.driver.waveformList):
            self.driver.write(f'WLISt:WAVeform:DELete "{name}"')

    def _await(self, *states: str) -> None:
        seconds = self.driver.timeout() or self.profile.timeout
        deadline = time.monotonic() + seconds
        while (state := self.driver.run_state()) not in states:
            self.check_errors()
            if time.monotonic() > deadline:
                raise InstrumentError(f"the AWG is still {state.lower()} after {seconds:.3g} s")
            time.sleep(_POLL_SECONDS)

    def _channel(self, output: int) -> Any:
        return self.driver.submodules[f"ch{output}"]
