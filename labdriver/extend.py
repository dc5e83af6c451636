"""What a lab needs to add its own instrument. docs/backends.md has a worked example."""

from labdriver.backends.awg.backend import AwgBackend
from labdriver.backends.awg.profile import AwgProfile
from labdriver.backends.awg.session import Player
from labdriver.backends.awg.shot import Shot, volts
from labdriver.backends.awg.wiring import Output, timeline_of
from labdriver.backends.base import Program
from labdriver.backends.twin import Twin

__all__ = [
    "AwgBackend",
    "AwgProfile",
    "Output",
    "Player",
    "Program",
    "Shot",
    "Twin",
    "timeline_of",
    "volts",
]
