"""Schemes that use the system's own terms: by colouring its graph, or for the least time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, isfinite

import numpy as np

from labdriver.errors import InputError
from labdriver.schemes.demands import Demands
from labdriver.schemes.draft import Draft
from labdriver.schemes.eulerian import eulerian_cycle, unsound_selection
from labdriver.schemes.goal import Goal
from labdriver.schemes.request import Request
from labdriver.schemes.selection import Selection, tie_rows
from labdriver.schemes.universal import universal_cycle


def tailored_draft(request: Request, names: Sequence[str], goal: Goal, shortest: float) -> Draft:
    if not isfinite(shortest) and request.task != "decouple":
        raise InputError("the duration is too short for any pulses; make it longer", ("duration",))
    demands = Demands.of(names, goal, request.prefer)
    if any(demands.factors) and not request.eulerian:
        # Decoupling does without SciPy, which takes longer to import than a lattice to colour.
        from labdriver.schemes.least_time import least_time_draft

        return least_time_draft(demands, shortest)
    draft = _coloured(request, names, goal, demands)
    if request.task == "engineer":  # A target of zeros holds for any length of time.
        stretch = max(1, ceil(shortest / min(draft.weights)))
        return replace(draft, weights=tuple(stretch * weight for weight in draft.weights))
    return draft


def _coloured(request: Request, names: Sequence[str], goal: Goal, demands: Demands) -> Draft:
    """A universal scheme for the colours. Qubits of one colour share no term, so they share frames.

    An Eulerian selection leaves its kept qubits unpulsed, and they take no colour.
    """
    kept = [term for term, factor in goal.factors.items() if factor and term not in goal.ignored]
    still = {qubit for term in kept for qubit in term.qubits}
    pulsed = [i for i, name in enumerate(names) if name not in still]
    colours = demands.among(pulsed).colours() if pulsed else []
    labels = [f"colour{colour}" for colour in range(max(colours, default=-1) + 1)]
    if not still:
        selection = tie_rows(labels, goal.model, {}, not demands.has_local)
    elif all(demands.among([i for i, name in enumerate(names) if name in still]).factors):
        selection = Selection()
    else:
        raise unsound_selection(goal.model)
    if request.eulerian:
        cycle = eulerian_cycle(labels, goal.model, selection)
    else:
        cycle = universal_cycle(labels, goal.model, selection, request.prefer)
    codes = np.zeros((len(names), len(cycle.weights)), np.uint8)
    codes[pulsed] = cycle.codes[colours]
    name = f"{cycle.construction}, on {len(labels)} colour{'s' * (len(labels) != 1)}"
    return replace(cycle, codes=codes, construction=name).merged()
