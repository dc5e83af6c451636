"""Runs a command, and turns whatever ends it into a message and an exit status."""

from __future__ import annotations

import io
import logging
import os
import signal
import sys
import warnings
from typing import Any, NoReturn

from labdriver.errors import InputError, LabdriverError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main() -> NoReturn:
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe may have no µ or ±
    # Drivers log the exceptions that we report, with their tracebacks.
    logging.getLogger().addHandler(logging.NullHandler())
    heartbeat = logging.getLogger("labdriver.experiment.heartbeat")
    heartbeat.addHandler(logging.StreamHandler())
    heartbeat.setLevel(logging.INFO)
    warnings.showwarning = _show_warning
    sys.exit(status_of(sys.argv[1:]))


def status_of(arguments: list[str]) -> int:
    try:
        from labdriver.cli.commands import app

        app(arguments, prog_name="labdriver")
    except SystemExit as end:
        # Typer turns Ctrl-C into this exit, and would lose its note on the points kept.
        if end.code == INTERRUPTED:
            _say("interrupted", end)
        return int(end.code or DONE)
    except KeyboardInterrupt as interruption:
        _say("interrupted", interruption)
        return INTERRUPTED
    except LabdriverError as error:
        _say("\n".join(f"error: {line}" for line in str(error).splitlines()), error)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except Exception as error:
        if os.environ.get("LABDRIVER_TRACEBACK"):
            raise
        _say(f"error: {type(error).__name__}: {error} (LABDRIVER_TRACEBACK=1 shows where)", error)
        return FAILED
    return DONE


def _say(message: str, error: BaseException | None) -> None:
    """Print a message, with the notes of the error and of those that led to it."""
    print(message, file=sys.stderr)
    while error is not None:
        for note in getattr(error, "__notes__", ()):
            print(note, file=sys.stderr)
        error = error.__context__


def _show_warning(message: Warning | str, *place: Any, **more: Any) -> None:
    from labdriver.cli.printing import warn  # late, like all that Ctrl-C may land in

    warn(str(message))
