"""The other ways in which a protocol's schemes could be played."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from labdriver.config.protocol import Protocol, SchemeStep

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
    """The protocol as it is, then with other options, each named by the keys that select it."""
    yield "as written", protocol
    tasks = {step.request.task for step in protocol.steps if isinstance(step, SchemeStep)}
    methods: list[dict[str, Any]] = [{}]
    if tasks & {"decouple", "select", "reverse"}:
        methods = [{"method": "universal"}, {"method": "tailored"}]
    for method in methods:
        for options in _OPTIONS:
            keys = method | options
            name = ", ".join(f"{key}: {str(value).lower()}" for key, value in keys.items())
            steps = tuple(
                _varied(step, keys) if isinstance(step, SchemeStep) else step
                for step in protocol.steps
            )
            yield name or "plain", replace(protocol, steps=steps)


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
    if request.task in ("decouple", "select", "reverse"):
        threshold = request.threshold if keys["method"] == "tailored" else 0.0
        request = replace(request, method=keys["method"], threshold=threshold)
    return replace(step, request=request, style="plain" if robust == "eulerian" else robust)
