"""Check a request against a system, and say what it asks of each term."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import isfinite
from typing import get_args

from labdriver.errors import InputError, Key
from labdriver.schemes.frames import MODEL_AXES
from labdriver.schemes.goal import Goal
from labdriver.schemes.request import Request, Task
from labdriver.spins.system import Model, SpinSystem
from labdriver.spins.terms import Term

MAX_QUBITS: dict[Model, int] = {"zz": 10_000, "general": 3_000}
"""A scheme has about n² letters, and proving it takes about n³ operations."""

_REMOVED, _KEPT, _REVERSED = Fraction(0), Fraction(1), Fraction(-1)
_TOLERANCE = Fraction(1, 10**9)
_FLOAT_NOISE = Fraction(1, 10**14)
_TASK_OF_OPTION = {
    "terms": "select",
    "pairs": "select",
    "target": "engineer",
    "frames": "custom",
    "weights": "custom",
}


def is_tailored(request: Request) -> bool:
    return request.task == "engineer" or (
        request.method == "tailored" and request.task not in ("free", "custom")
    )


def check_size(count: int, model: Model) -> None:
    _check_choice("model", model, tuple(MAX_QUBITS))
    if not 1 <= count <= MAX_QUBITS[model]:
        raise InputError(
            f"{count} qubits are not allowed; the {model} model takes 1 to {MAX_QUBITS[model]}"
        )


def check_options(request: Request) -> None:
    """Refuse options that are unknown, or that the task would ignore."""
    _check_choice("task", request.task, get_args(Task))
    _check_choice("method", request.method, ("universal", "tailored"))
    _check_choice("prefer", request.prefer, ("intervals", "pulses"))
    for option, task in _TASK_OF_OPTION.items():
        if getattr(request, option) and request.task != task:
            raise InputError(f"only {task} takes {option}, and this is {request.task}", (option,))
    if request.task == "select" and not (request.terms or request.pairs):
        raise InputError("select needs terms or pairs to keep, such as A.z*B.z", ("terms",))
    if request.task == "engineer" and not request.target:
        raise InputError("engineer needs a target, such as {A.z*B.z: 10 Hz}", ("target",))
    if not 0 <= request.threshold < float("inf"):
        raise InputError(f"{request.threshold} is not allowed; use 0 Hz or more", ("threshold",))
    if request.threshold and not is_tailored(request):
        raise InputError("a threshold needs `method: tailored`", ("threshold",))


def kept_terms(request: Request, system: SpinSystem) -> dict[Term, Key]:
    """The terms that a selection keeps, each with its place in the request."""
    kept: dict[Term, Key] = {}
    for place, term in enumerate(request.terms):
        check = _check_present if is_tailored(request) else _check_term
        check(term, system, ("terms", place))
        kept.setdefault(term, ("terms", place))
    for place, pair in enumerate(request.pairs):
        for term in _terms_of_pair(pair, request, system, ("pairs", place)):
            kept.setdefault(term, ("pairs", place))
    return kept


def universal_goal(request: Request, system: SpinSystem, kept: Mapping[Term, Key]) -> Goal:
    """A goal for every term of the model. It does not depend on the coefficients."""
    default = _REVERSED if request.task == "reverse" else _REMOVED
    local = None if request.ignore_local else default
    goal = Goal(system.model, default, local, dict.fromkeys(kept, _KEPT))
    if request.pairs and system.model == "general":
        first, second = request.pairs[0]
        return replace(goal, remark=f"{first} and {second} are not pulsed: their local terms stay")
    return goal


def tailored_goal(request: Request, system: SpinSystem, kept: Mapping[Term, Key]) -> Goal:
    """A goal for the terms that the system has."""
    ratios = {}
    for term, wanted in request.target.items():
        key = ("target", str(term))
        _check_present(term, system, key)
        if not isfinite(wanted):
            raise InputError(f"{wanted} is not allowed; use a finite frequency", key)
        ratios[term] = Fraction(str(wanted)) / Fraction(str(system.terms[term]))
    asked = dict.fromkeys(kept, _KEPT) | _without_float_noise(ratios)

    default = _REVERSED if request.task == "reverse" else _REMOVED
    factors, ignored = {}, {}
    for term, coefficient in system.terms.items():
        is_local = len(term.factors) == 1
        if coefficient and not (is_local and request.ignore_local):
            _check_term(term, system, ("system", "terms", str(term)))
            factors[term] = default
            if not is_local and abs(coefficient) < request.threshold and term not in asked:
                ignored[term] = coefficient
    # Removing unlisted local terms guards against detuning. Do so where it takes no time.
    flips_freely = system.model == "zz" and all(len(term.factors) == 2 for term in asked)
    if default == _REMOVED and not request.ignore_local and (flips_freely or not asked):
        factors |= dict.fromkeys(_local_terms(system.names, system.model), _REMOVED)
    remark = "local terms are left unconstrained" if request.ignore_local else ""
    tolerance = _TOLERANCE * max([_KEPT, *(abs(factor) for factor in asked.values())])
    return Goal(
        system.model,
        factors=factors | asked,
        tailored=True,
        ignored=ignored,
        tolerance=tolerance,
        remark=remark,
    )


def _without_float_noise(ratios: Mapping[Term, Fraction]) -> dict[Term, Fraction]:
    """Give ratios that differ only in a float's last digits the simplest value among them.

    A target computed as 0.3 times each coefficient then has one factor, which solvers can use.
    """
    groups: list[list[Fraction]] = []
    for ratio in sorted(set(ratios.values())):
        if not groups or ratio - groups[-1][0] > _FLOAT_NOISE * abs(ratio):
            groups.append([])
        groups[-1].append(ratio)
    simplest: dict[Fraction, Fraction] = {}
    for group in groups:
        simplest |= dict.fromkeys(group, min(group, key=lambda ratio: ratio.denominator))
    return {term: simplest[ratio] for term, ratio in ratios.items()}


def _local_terms(qubits: tuple[str, ...], model: Model) -> Iterator[Term]:
    return (Term(((qubit, axis),)) for qubit in qubits for axis in MODEL_AXES[model])


def _terms_of_pair(
    pair: tuple[str, str], request: Request, system: SpinSystem, key: Key
) -> list[Term]:
    if len(pair) != 2 or isinstance(pair, str):
        raise InputError(f"{pair!r} is not a pair; name two qubits", key)
    first, second = pair
    _check_names(pair, system, key)
    if first == second:
        raise InputError(f"{first} is paired with itself; name two different qubits", key)
    axes = MODEL_AXES[system.model]
    terms = [Term(((first, a), (second, b))) for a, b in product(axes, axes)]
    if is_tailored(request):
        terms = [term for term in terms if system.terms.get(term)]
        if not terms:
            raise InputError(f"the system has no coupling between {first} and {second}", key)
    elif system.model == "general" and set(pair) != set(request.pairs[0]):
        raise InputError(
            "a universal scheme keeps everything between one pair only, as it must leave both "
            "qubits unpulsed; select single terms, use separate steps, or `method: tailored`",
            key,
        )
    if system.model == "general" and not request.ignore_local:
        local = _local_terms((first, second), system.model)
        terms += [term for term in local if system.terms.get(term) or not is_tailored(request)]
    return terms


def _check_choice(option: str, value: str, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        raise InputError(f"{value!r} is not allowed; use one of {', '.join(allowed)}", (option,))


def _check_names(qubits: tuple[str, ...], system: SpinSystem, key: Key) -> None:
    for qubit in qubits:
        if qubit not in system.index:
            names = system.names
            listed = ", ".join(names if len(names) <= 12 else (*names[:3], "…", names[-1]))
            raise InputError(f"there is no qubit {qubit!r}; the qubits are {listed}", key)


def _check_term(term: Term, system: SpinSystem, key: Key) -> None:
    _check_names(term.qubits, system, key)
    if len(term.factors) > 2:
        raise InputError(f"'{term}' is not allowed; a term acts on one or two qubits", key)
    if system.model == "zz" and not term.is_diagonal:
        raise InputError(
            f"'{term}' is not in the zz model, which has only z and z*z terms; "
            "use the general model",
            key,
        )


def _check_present(term: Term, system: SpinSystem, key: Key) -> None:
    _check_names(term.qubits, system, key)
    if not system.terms.get(term):
        raise InputError(
            f"the system has no term '{term}'; pulses can rescale its terms but not make new ones",
            key,
        )
    _check_term(term, system, key)
