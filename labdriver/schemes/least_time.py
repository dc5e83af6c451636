"""The scheme of least total time that gives each term its wanted factor.

Over all columns of frames this is a linear program, solved in full for small systems. Larger ones
are first made smaller where their structure allows, and else go to column generation.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from functools import lru_cache

import numpy as np

from labdriver.errors import InputError
from labdriver.schemes.columns import ALL_LISTED, Columns, spectral_bound
from labdriver.schemes.demands import Demands
from labdriver.schemes.draft import Draft
from labdriver.schemes.forests import forest_draft
from labdriver.schemes.frames import Codes
from labdriver.schemes.ordering import with_few_pulses, with_long_ends
from labdriver.schemes.selection import Selection, tie_rows
from labdriver.schemes.shortest import long_enough
from labdriver.schemes.solvers import Floats, as_fractions, least_time
from labdriver.schemes.universal import reversal, universal_cycle
from labdriver.spins.terms import Term

MAX_TERMS = 1500
"""The most constraints in one linear program: 54 fully coupled qubits (zz) or 18 (general)."""

# With more qubits column generation takes minutes, and gains little on forests this near the bound.
_MANY_QUBITS, _NEAR_BOUND = 100, 3
# A program over 2^8 columns takes milliseconds.
_SMALL_BITS = 8


def least_time_draft(demands: Demands, shortest: float) -> Draft:
    """The shortest scheme found whose weights are all `shortest` or more, with a lower bound."""
    optimum = _best(demands, Fraction(0))
    if optimum is None:
        raise InputError(
            f"this needs a linear program over {len(demands.terms)} terms, and the limit is "
            f"{MAX_TERMS}; set a threshold, ask for fewer terms, or use a universal scheme",
        )
    draft: Draft | None = optimum
    if min(optimum.weights) < shortest:
        # A floor of few digits keeps the weights exact.
        floor = Context(prec=4, rounding=ROUND_CEILING).create_decimal(shortest)
        draft = _best(demands, Fraction(floor))
    if draft is None:
        raise InputError(
            "no scheme was found whose intervals are all long enough for the pulses; the fastest "
            f"one fits if the duration is {shortest / min(optimum.weights):.3g} times as long",
            ("duration",),
        )
    # The ends must also hold the pulses of neighbouring steps, and no longer duration would
    # stretch an interval that stays at the floor.
    return with_long_ends(draft, 3 * shortest)


@lru_cache(maxsize=256)
def _best(demands: Demands, floor: Fraction) -> Draft | None:
    """The fastest of the structured schemes and the program's. The preference breaks a tie."""
    structured = list(_structured(demands, floor))
    bounds = [spectral_bound(demands), _cluster_bound(demands)]
    bound = max([*bounds, *(draft.lower_bound or 0 for draft in structured)])
    drafts = [draft for draft in structured if min(draft.weights) >= floor]
    settled = any(draft.overhead <= bound * (1 + 1e-9) for draft in drafts)
    if demands.qubits > _MANY_QUBITS and (forests := _forests(demands, floor)):
        settled |= forests.overhead <= _NEAR_BOUND * bound
    # A small program is worth solving even then, as it may need fewer intervals.
    if len(demands.terms) <= MAX_TERMS and (not settled or Columns(demands).bits <= _SMALL_BITS):
        program = _program(demands)
        bound = max(bound, program.lower_bound)
        if (solved := _solution(demands, program, floor)) is not None:
            drafts.append(solved)
    if not drafts:
        return None
    fastest = min(draft.overhead for draft in drafts) * (1 + 1e-9)
    best = min(
        (draft for draft in drafts if draft.overhead <= fastest),
        key=lambda draft: draft.pulse_count if demands.prefer == "pulses" else len(draft.weights),
    )
    return replace(best, lower_bound=min(float(f"{bound:.12g}"), float(best.overhead)))


def _cluster_bound(demands: Demands) -> float:
    """No scheme is faster than the best for a few of its qubits alone."""
    size = _SMALL_BITS if demands.model == "zz" else _SMALL_BITS // 2
    return _program(demands.cluster(size)).lower_bound if demands.qubits > size else 0.0


def _structured(demands: Demands, floor: Fraction) -> Iterator[Draft]:
    """Exact schemes from Hadamard matrices and from smaller programs."""
    if (universal := _universal(demands)) is not None:
        yield universal
    active = sorted(
        {q for t, f in zip(demands.terms, demands.factors, strict=True) if f for q, _ in t}
    )
    has_idle = len(active) < demands.qubits
    if has_idle:
        yield from _with_idle_qubits(demands, active, floor)
    if forests := _forests(demands, floor):
        yield forests
    classes, smaller = demands.folded()
    if smaller.qubits == demands.qubits or (forests and smaller.qubits > ALL_LISTED):
        return
    # With idle qubits the least time is known by now, and only fewer intervals are worth a look.
    if (draft := _universal(smaller) if has_idle else _best(smaller, floor)) is not None:
        name = f"{draft.construction}, on {smaller.qubits} classes of qubits"
        # Sharing frames is a restriction, so the smaller program's bound does not carry over.
        yield replace(draft.with_rows(classes), construction=name, lower_bound=None)


@lru_cache(maxsize=4)
def _forests(demands: Demands, floor: Fraction) -> Draft | None:
    """Square waves, where they suit the graph and the pulses and not all frames can be listed."""
    draft = forest_draft(demands) if demands.qubits > ALL_LISTED else None
    return draft if draft and min(draft.weights) >= floor else None


def _with_idle_qubits(demands: Demands, active: list[int], floor: Fraction) -> Iterator[Draft]:
    """Decouple the qubits that keep no term within each interval of the others' scheme.

    That takes no time, so the scheme is as fast as the active qubits' own, and shares its bound.
    """
    idle = sorted(set(range(demands.qubits)) - set(active))
    colours = demands.among(idle).colours()
    inner = universal_cycle(_names(max(colours) + 1), demands.model, Selection(), demands.prefer)
    length = len(inner.weights)
    outer = _best(demands.among(active), floor * length)
    if outer is None:
        return
    codes = np.zeros((demands.qubits, len(outer.weights), length), np.uint8)
    codes[active] = outer.codes[:, :, None]
    codes[idle] = inner.codes[colours][:, None, :]
    codes[idle, 1::2] = codes[idle, 1::2, ::-1]  # Going back the way it came saves pulses.
    weights = tuple(weight / length for weight in outer.weights for _ in range(length))
    name = f"{outer.construction}; the other qubits by {inner.construction}"
    yield Draft(codes.reshape(demands.qubits, -1), weights, name, outer.lower_bound).merged()


def _names(count: int) -> list[str]:
    return [f"q{i}" for i in range(count)]


def _universal(demands: Demands) -> Draft | None:
    """The paper's scheme, stretched, if all factors are equal or all but the zeros are."""
    values = set(demands.factors) - {0}
    if len(values) != 1:
        return None
    (value,), names = values, _names(demands.qubits)
    ignore_local = not demands.has_local
    wanted = [term for term, factor in zip(demands.terms, demands.factors, strict=True) if factor]
    draft = None
    if value < 0 and len(wanted) == len(demands.terms):
        selection = tie_rows(names, demands.model, {}, ignore_local)
        draft = reversal(universal_cycle(names, demands.model, selection))
    elif len(wanted) <= demands.qubits:
        kept = {Term(tuple((names[q], axis) for q, axis in term)): () for term in wanted}
        with suppress(InputError):  # The terms overlap.
            selection = tie_rows(names, demands.model, kept, ignore_local)
            draft = universal_cycle(names, demands.model, selection, demands.prefer)
        if draft is not None and value < 0:
            # Negate one factor of each term. That fails where terms share a qubit.
            flips = np.zeros((demands.qubits, 1), np.uint8)
            for (qubit, axis), *_ in wanted:
                flips[qubit] = 3 if axis == "x" else 1
            negated = demands.signs(flips)[demands.target != 0].max() < 0
            draft = replace(draft, codes=draft.codes ^ flips) if negated else None
    if draft is None:
        return None
    return replace(draft, weights=tuple(w * abs(value) for w in draft.weights)).merged()


@dataclass(frozen=True, eq=False)
class _Program:
    """A pool of columns, and the best weights for them."""

    pool: Codes
    weights: Floats
    lower_bound: float
    construction: str


@lru_cache(maxsize=16)
def _program(demands: Demands) -> _Program:
    columns = Columns(demands)
    if columns.bits <= ALL_LISTED:
        pool, name = columns.all(), "linear program over all frames"
    else:
        decoupling = universal_cycle(_names(demands.qubits), demands.model, Selection())
        seeds = [draft.codes for draft in (decoupling, *_structured(demands, Fraction(0)))]
        pool, slack = columns.generate(np.hstack(seeds))
        missing = np.flatnonzero(np.abs(slack) > 1e-7 * np.abs(demands.target).max())
        alone = [_selecting(demands, int(k), 1 if slack[k] > 0 else -1) for k in missing]
        pool = columns.distinct(np.hstack([pool, *alone]))
        name = "linear program with column generation"
    found = least_time(demands.signs(pool), demands.target)
    if found is None:
        raise AssertionError("the linear program failed on a pool that holds a solution")
    weights, prices = found
    return _Program(pool, weights, columns.lower_bound(prices), name)


def _selecting(demands: Demands, term: int, sign: int) -> Codes:
    """The columns of the universal scheme that gives one term this sign and removes the rest."""
    factors = tuple(Fraction(sign * (k == term)) for k in range(len(demands.terms)))
    draft = _universal(replace(demands, factors=factors))
    assert draft is not None
    return draft.codes


def _solution(demands: Demands, program: _Program, floor: Fraction) -> Draft | None:
    matrix, weights = demands.signs(program.pool), program.weights
    if weights[weights > 0].min() >= floor:
        floor = Fraction(0)
    elif (longer := long_enough(matrix, demands.target, weights, float(floor))) is not None:
        weights = longer
    else:
        return None
    # Every interval in use gets the floor exactly, and some get more.
    used = np.flatnonzero(weights)
    matrix, excess = matrix[:, used], weights[used] - float(floor)
    free = np.flatnonzero(excess > 1e-12 * weights.max())
    sums = matrix.sum(axis=1).tolist()
    rest = [factor - floor * total for factor, total in zip(demands.factors, sums, strict=True)]
    exact = [floor] * len(used)
    for column, more in zip(free, as_fractions(matrix[:, free], rest, excess[free]), strict=True):
        exact[column] += more
    name = program.construction + (", lengthened to fit the pulses" if floor else "")
    draft = Draft(program.pool[:, used], tuple(exact), name)
    return with_few_pulses(draft.with_intervals([a for a, weight in enumerate(exact) if weight]))
