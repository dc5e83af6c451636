"""Choose rows and order intervals for few pulses.

The pulses between two intervals are the qubits on which their frames differ, so the best order
is a travelling salesman's tour of the columns. The average Hamiltonian does not depend on it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labdriver.schemes.draft import Draft
from labdriver.schemes.frames import Codes, pulses_by_row

Order = NDArray[np.intp]

# Above these lengths a search costs seconds, and large arrays leave it little to gain.
_THOROUGH = 256
_LONGEST_TOUR = 2048


def arrange(fixed: Codes, candidates: Codes, count: int) -> tuple[Codes, Codes]:
    """Reorder the columns and pick `count` candidate rows, those with fewest pulses first.

    The first column must be all I, and stays first.
    """
    length = fixed.shape[1]

    def choose(order: Order) -> tuple[int, Order, Order]:
        pulses = pulses_by_row(candidates[:, order])
        chosen = np.argsort(pulses, kind="stable")[:count]
        return int(pulses[chosen].sum() + pulses_by_row(fixed[:, order]).sum()), order, chosen

    natural = np.arange(length)
    # In Gray-code order Sylvester's rows are Walsh functions, with 2, 2, 4, 4, … pulses.
    starts = [natural ^ natural >> 1, natural] if length.bit_count() == 1 else [natural]
    trials = [choose(order) for order in starts]
    if length > _THOROUGH:
        trials = [min(trials, key=lambda trial: trial[0])]
    for _, order, chosen in trials.copy():
        for _ in range(3 if length <= _THOROUGH else 1 if length <= _LONGEST_TOUR else 0):
            pulses, order, chosen = choose(_tour(np.vstack([fixed, candidates[chosen]]), order))
            trials.append((pulses, order, chosen))
    _, order, chosen = min(trials, key=lambda trial: trial[0])
    return fixed[:, order], candidates[chosen][:, order]


def with_few_pulses(draft: Draft) -> Draft:
    """The same intervals in an order that needs few pulses, counted from I and back to I."""
    length = len(draft.weights)
    if length > _LONGEST_TOUR:
        return draft.merged()
    order = _tour(np.pad(draft.codes, ((0, 0), (1, 0))), np.arange(length + 1))
    return draft.with_intervals((order[1:] - 1).tolist()).merged()


def with_long_ends(draft: Draft, least: float) -> Draft:
    """Start the cycle where its first and last intervals are `least` or longer, if it can be.

    That is between two long intervals, or in the middle of one twice as long.
    """
    weights, options = draft.weights, []
    if min(weights[0], weights[-1]) >= least:
        return draft
    for start, weight in enumerate(weights):
        order = [*range(start, len(weights)), *range(start)]
        if min(weight, weights[start - 1]) >= least:
            options.append(draft.with_intervals(order))
        elif weight >= 2 * least:
            split = draft.with_intervals([*order, start])
            options.append(replace(split, weights=(weight / 2, *split.weights[1:-1], weight / 2)))
    return min(options, key=lambda option: option.pulse_count, default=draft)


def _tour(codes: Codes, start: Order) -> Order:
    """A closed tour from column 0 that is no longer than `start`."""
    indicators = [(codes == code).astype(np.float32) for code in range(codes.max(initial=0) + 1)]
    distance = np.asarray(len(codes) - sum(same.T @ same for same in indicators), np.int32)
    tours = [_two_opt(distance, tour) for tour in (start, _nearest_neighbours(distance))]
    return min(tours, key=lambda tour: int(distance[tour, np.roll(tour, 1)].sum()))


def _nearest_neighbours(distance: NDArray[np.int32]) -> Order:
    tour, barred = [0], np.zeros(len(distance))
    for _ in range(len(distance) - 1):
        barred[tour[-1]] = np.inf
        tour.append(int(np.argmin(distance[tour[-1]] + barred)))
    return np.array(tour)


def _two_opt(distance: NDArray[np.int32], start: Order) -> Order:
    """Reverse stretches of the tour for as long as that shortens it."""
    tour = np.append(start, start[0])
    steps = distance[tour[:-1], tour[1:]]
    improved = True
    while improved:
        improved = False
        for i in range(len(start) - 2):
            joined = distance[tour[i]][tour[i + 2 : -1]] + distance[tour[i + 1]][tour[i + 3 :]]
            gain = steps[i] + steps[i + 2 :] - joined
            best = int(gain.argmax())
            if gain[best] > 0:
                tour[i + 1 : i + best + 3] = tour[i + best + 2 : i : -1].copy()
                steps, improved = distance[tour[:-1], tour[1:]], True
    return tour[:-1]
