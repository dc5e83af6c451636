"""The checks by Zurich Instruments' own code, which need no instrument."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from importlib.resources import files
from types import ModuleType
from typing import Any

from labdriver.backends.extras import import_extra
from labdriver.errors import InputError


def zhinst(package: str) -> ModuleType:
    return import_extra(f"zhinst.{package}", "zhinst")


@lru_cache(maxsize=32)
def compile_seqc(
    source: str, model: str, options: tuple[str, ...], core: int, rate: float
) -> bytes:
    """The ELF file of a program. The compiler pads and clips with a warning, so any is an error."""
    compiler = zhinst("core").compile_seqc
    try:
        elf, report = compiler(source, model, list(options), core, samplerate=rate)
    except RuntimeError as error:
        complaint = str(error)
    else:
        complaint = report["messages"]
        if not complaint and report["wavemem"]["exceedsFpgaMemory"]:
            complaint = "the waveforms do not fit into the cache"
        if not complaint:
            return bytes(elf)
    raise InputError(
        f"the SeqC compiler does not accept the program as it is: {_first_line(complaint)}; check "
        f"that the limits are those of an {model}",
        ("instrument", "limits"),
    )


@cache
def shipped_schema() -> dict[str, Any]:
    """The command-table schema that comes with zhinst-toolkit. A device states its own."""
    path = files(zhinst("toolkit")) / "resources" / "ct_schema_hdawg.json"
    return dict(json.loads(path.read_text(encoding="utf-8")))


def command_table(entries: Sequence[Mapping[str, Any]], schema: Mapping[str, Any]) -> str:
    """The JSON of a command table, in the version of `schema` and checked against it."""
    table = zhinst("toolkit").CommandTable(schema, active_validation=False)
    document = {"header": {"version": table.header.version}, "table": list(entries)}
    # The toolkit's own check is this validator, after a slow check of the schema itself.
    validator = zhinst("toolkit.command_table").JSON_SCHEMA_VALIDATOR(schema)
    for error in validator.iter_errors(document):
        raise InputError(
            f"the command table breaks the vendor's schema at {error.json_path}: "
            f"{_first_line(error.message)}; check that the limits are the model's",
            ("instrument", "limits"),
        )
    return json.dumps(document, allow_nan=False)


def _first_line(message: str) -> str:
    return message.strip().splitlines()[0][:300]
