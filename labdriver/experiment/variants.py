"""The other ways in which a protocol's schemes could be played."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from labdriver.config.protocol import Protocol, SchemeStep

_TAILORABLE = ("decouple", "select", "reverse")
_OPTIONS: tuple[dict[str, Any], ...] = (
    {},
    {"prefer": "pulses"},
    {"symmetric": True},
    {"robust": "alternating"},
    {"robust": "bb1"},
    {"robust": "knill"},
    {"robust": "eulerian"},
    {"symmetric": True, "robust": "alternating"},
    {"symmetric": True, "robust": "bb1"},
)


def variants(protocol: Protocol) -> Iterator[tuple[str, Protocol]]:
    """The protocol as it is, then with other options, each named by the keys to set."""
    yield "as written", protocol
    tasks = {step.request.task for step in protocol.steps if isinstance(step, SchemeStep)}
    tailorable = tasks & set(_TAILORABLE)
    for method in [{}, {"method": "tailored"}] if tailorable else [{}]:
        for options in _OPTIONS:
            keys = method | options
            name = ", ".join(f"{key}: {str(value).lower()}" for key, value in keys.items())
            steps = tuple(
                _varied(step, keys) if isinstance(step, SchemeStep) else step
                for step in protocol.steps
            )
            yield name or "defaults", replace(protocol, steps=steps)


def _varied(step: SchemeStep, keys: dict[str, Any]) -> SchemeStep:
    request, robust = step.request, keys.get("robust", "plain")
    if request.task == "free":
        return step
    request = replace(
        request,
        symmetric=keys.get("symmetric", False),
        eulerian=robust == "eulerian" and request.task == "decouple",
    )
    if request.task != "custom":
        request = replace(request, prefer=keys.get("prefer", "intervals"))
    if request.task in _TAILORABLE and "method" in keys:
        request = replace(request, method="tailored")
    elif request.task in _TAILORABLE:
        request = replace(request, method="universal", threshold=0.0)
    return replace(step, request=request, style="plain" if robust == "eulerian" else robust)
