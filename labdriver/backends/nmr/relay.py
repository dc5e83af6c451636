"""Hands a product on to a further spin, where its own spins' spectra cannot show it.

If only the coupling of q and b acts, for 1/2J, it takes X_q to Y_q Z_b and Y_q to -X_q Z_b. The
product then includes b, and shows in the lines of b if that is coupled to all of its spins.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from labdriver.pulses.rules import PulseRules
from labdriver.pulses.schedule import shortest_interval
from labdriver.pulses.sequence import Evolution, Rotate
from labdriver.pulses.table import Block, PulseTable
from labdriver.schemes.design import design
from labdriver.schemes.request import Request
from labdriver.spins.system import SpinSystem
from labdriver.spins.terms import Axis, Term
from labdriver.spins.timeline import Rotation

Z_TO_X = Rotation(90, 90)

# The pulses that close the last step, and the rotation, share the relay's first boundary.
_ROOM = 2


@dataclass(frozen=True)
class Relay:
    """After `rotate` and `transfer`, `sign` times `term` has the value that was asked for."""

    bridge: str
    rotate: Rotate
    transfer: Evolution
    term: Term
    sign: int


def relays(term: Term, system: SpinSystem, rules: PulseRules) -> Iterator[Relay]:
    """One for each coupling between a spin of the term and another spin."""
    for coupling, hertz in system.terms.items():
        outside = set(coupling.qubits) - set(term.qubits)
        if not (hertz and coupling.is_diagonal and len(coupling.qubits) == 2 and len(outside) == 1):
            continue
        (bridge,), factors = outside, dict(term.factors)
        (spin,) = set(coupling.qubits) - outside
        scheme = design(Request("select", terms=(coupling,)), system)
        shortest = _ROOM * shortest_interval(system.names, "plain", rules) / min(scheme.weights)
        # Where the pulses need more time, each further 1/J changes the sign.
        turns = max(0, math.ceil(shortest * abs(hertz) - 0.5))
        sign = (-1) ** (turns + (hertz < 0) + (factors[spin] == "y"))
        after: dict[str, Axis] = {spin: "x" if factors[spin] == "y" else "y", bridge: "z"}
        yield Relay(
            bridge,
            Rotate({spin: Z_TO_X} if factors[spin] == "z" else {}),
            Evolution(scheme, float(f"{(turns + 0.5) / abs(hertz):.6g}")),
            Term(tuple((factors | after).items())),
            sign,
        )


def as_readout(table: PulseTable, ticks: int) -> PulseTable:
    """The table with the last `ticks` of its steps counted as readout."""
    end = table.duration - ticks

    def relabelled(block: Block) -> Block:
        pulses = (p._replace(role="readout") if p.start >= end else p for p in block.pulses)
        return replace(block, pulses=tuple(pulses))

    return replace(table, duration=end, blocks=tuple(map(relabelled, table.blocks)))
