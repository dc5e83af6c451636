"""Reads SEQX and WFMX files. Whatever is wrong with one is raised as an ScpiError."""

from __future__ import annotations

import io
import lzma
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import PureWindowsPath
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from labdriver.backends.scpi.emulator.parser import ScpiError, integer

_LARGEST_CONTENT = 10**9
_LARGEST_NUMBER = 2**53
_OFFSET = re.compile(rb'<DataFile offset="([0-9]{1,12})"')


@dataclass(frozen=True, eq=False)
class Waveform:
    """`samples` of ±1 are half the output's range. Bit n - 1 of `markers` is marker n."""

    samples: NDArray[np.float32]
    markers: NDArray[np.uint8]


@dataclass(frozen=True)
class SequenceStep:
    """
    Attributes:
        assets: The name of a waveform for each track or, if `nested`, that of a subsequence.
        count: None repeats for ever.
        waits: Whether the step waits for a trigger.
        go_to: The place of the step that follows, from 0.
    """

    assets: tuple[str, ...]
    nested: bool
    count: int | None
    waits: bool
    go_to: int


@dataclass(frozen=True)
class Sequence:
    tracks: int
    steps: tuple[SequenceStep, ...]


def read_wfmx(data: bytes) -> Waveform:
    """An XML header that states its own length, float32 samples, and then any marker bytes."""
    header, offset = _header(data)
    form = (_text(header, "NumberFormat"), _text(header, "Endian"))
    if form != ("Single", "Little"):
        raise ScpiError(-230, f"samples are {' '.join(form)}, not Single Little")
    length = integer(_text(header, "NumberSamples"), 1, _LARGEST_NUMBER)
    marked = _text(header, "MarkersIncluded") == "true"
    if len(data) - offset != length * (4 + marked):
        raise ScpiError(-230, f"{len(data) - offset} bytes are not {length} samples")
    samples = np.frombuffer(data, "<f4", length, offset)
    if not np.isfinite(samples).all():
        raise ScpiError(-222, "a sample is not a finite number")
    if not marked:
        return Waveform(samples, np.broadcast_to(np.uint8(0), length))
    return Waveform(samples, np.frombuffer(data, np.uint8, length, offset + 4 * length))


def read_seqx(data: bytes) -> tuple[dict[str, Sequence], dict[str, Waveform]]:
    """The sequences and the waveforms of an archive, by name."""
    members = _unzip(data)
    sequences = {p.stem: _read_sml(c) for p, c in members.items() if p.suffix == ".sml"}
    waveforms = {p.stem: read_wfmx(c) for p, c in members.items() if p.suffix == ".wfmx"}
    if not sequences:
        raise ScpiError(-230, "the file holds no sequence")
    for sequence in sequences.values():
        for step in sequence.steps:
            if missing := [
                a for a in step.assets if a not in (sequences if step.nested else waveforms)
            ]:
                raise ScpiError(-230, f"the file lacks {missing[0]}")
    return sequences, waveforms


def _unzip(data: bytes) -> dict[PureWindowsPath, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > _LARGEST_CONTENT:
                raise ScpiError(-225, "the file unpacks to over 1 GB")
            return {PureWindowsPath(member.filename): archive.read(member) for member in members}
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ) as error:
        raise ScpiError(-230, f"not a SEQX archive: {error}") from None


def _read_sml(data: bytes) -> Sequence:
    header, _ = _header(data)
    listing = header.find(".//{*}Steps")
    if listing is None:
        raise ScpiError(-230, "Steps is missing")
    entries = listing.findall("{*}Step")
    if integer(listing.get("StepCount", ""), 1, _LARGEST_NUMBER) != len(entries):
        raise ScpiError(-230, "StepCount is not the number of steps")
    tracks = integer(listing.get("TrackCount", ""), 1, 8)
    return Sequence(
        tracks, tuple(_step(e, place, len(entries), tracks) for place, e in enumerate(entries))
    )


def _step(entry: ElementTree.Element, place: int, total: int, tracks: int) -> SequenceStep:
    integer(_text(entry, "StepNumber"), place + 1, place + 1)
    assets = entry.findall("{*}Assets/{*}Asset")
    nested = any(_one_of(a, "AssetType", "Waveform", "Sequence") == "Sequence" for a in assets)
    if len(assets) != (1 if nested else tracks):
        raise ScpiError(-230, f"step {place + 1} has {len(assets)} assets for {tracks} tracks")
    repeat = _one_of(entry, "Repeat", "Once", "Infinite", "RepeatCount")
    count = {"Once": 1, "Infinite": None}.get(repeat)
    if repeat == "RepeatCount":
        count = integer(_text(entry, "RepeatCount"), 1, _LARGEST_NUMBER)
    targets = {"Next": place + 1, "First": 0, "Last": total - 1, "End": total}
    target = _one_of(entry, "GoTo", "StepIndex", *targets)
    return SequenceStep(
        tuple(_text(asset, "AssetName") for asset in assets),
        nested,
        count,
        _one_of(entry, "WaitInput", "None", "TrigA", "TrigB", "Internal") in ("TrigA", "TrigB"),
        targets[target] if target in targets else integer(_text(entry, "GoToStep"), 1, total) - 1,
    )


def _header(data: bytes) -> tuple[ElementTree.Element, int]:
    # Beginning with the root element leaves no room for a DTD, and so for no entities.
    match = _OFFSET.match(data)
    if match is None or int(match[1]) > len(data):
        raise ScpiError(-230, "the header does not state its length")
    try:
        return ElementTree.fromstring(data[: int(match[1])]), int(match[1])
    except ElementTree.ParseError as error:
        raise ScpiError(-230, f"the header is not XML: {error}") from None


def _text(parent: ElementTree.Element, tag: str) -> str:
    found = parent.findtext(f".//{{*}}{tag}")
    if not found:
        raise ScpiError(-230, f"{tag} is missing")
    return found


def _one_of(parent: ElementTree.Element, tag: str, *allowed: str) -> str:
    found = _text(parent, tag)
    if found not in allowed:
        raise ScpiError(-230, f"{tag} is {found}")
    return found
