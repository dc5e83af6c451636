"""Schemes against QuTiP, with instantaneous pulses and with finite ones."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import qutip

from labdriver.errors import InputError
from labdriver.schemes import accuracy
from labdriver.schemes.accuracy import estimate_error
from labdriver.schemes.design import design, make_scheme
from labdriver.schemes.request import Request
from labdriver.spins.terms import Term
from tests.support.checker import departures
from tests.support.spins import random_system

PAULI = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
XY = Term.parse("q0.x*q1.y")
REQUESTS = {
    "decouple": Request("decouple"),
    "select": Request("select", (XY,)),
    "pair": Request("select", pairs=(("q0", "q1"),)),
    "reverse": Request("reverse"),
}


def sample(n, model="general"):
    system = random_system(np.random.default_rng(n), n, "z" if model == "zz" else "xyz")
    return replace(system, model=model)


@cache
def operator(letters):
    return qutip.tensor([PAULI[letter] for letter in letters]).to("dense")


def hamiltonian(system, factor=lambda term: 1):
    total = 0 * operator("I" * len(system.names))
    for term, f in system.terms.items():
        letters = "".join(dict(term.factors).get(name, "i") for name in system.names).upper()
        total += 2 * np.pi * f * factor(term) / 2 ** len(term.factors) * operator(letters)
    return total


def infidelity(unitary, system, request, duration):
    def factor(term):
        in_pair = any(set(term.qubits) <= set(pair) for pair in request.pairs)
        return -1 if request.task == "reverse" else term in request.terms or in_pair

    error = ((1j * duration * hamiltonian(system, factor)).expm() @ unitary).full()
    size = len(error)
    return np.linalg.norm(error - np.trace(error) / size * np.eye(size)) ** 2 / size


def ideal_pulses(system, request, duration, cycles):
    scheme, h = design(request, system), hamiltonian(system)
    free = {w: (-1j * h * float(w) * duration / cycles).expm() for w in set(scheme.weights)}
    cycle = operator("I" * len(system.names))
    for weight, *letters in zip(scheme.weights, *scheme.frames, strict=True):
        frame = operator("".join(letters))
        cycle = frame @ free[weight] @ frame @ cycle
    return infidelity(cycle**cycles, system, request, duration)


def finite_pulses(system, request, duration, length, amplitude=1.0):
    """Square pulses about +x and +y, centred on the boundaries. Z is x and then y."""
    scheme, h, n = design(request, system), hamiltonian(system), len(system.names)
    columns = ["I" * n, *map("".join, zip(*scheme.frames, strict=True)), "I" * n]
    unitary, previous = operator("I" * n), 0.0

    @cache
    def evolution(time, drives=""):
        field = sum(
            operator("I" * i + a + "I" * (n - 1 - i)) for i, a in enumerate(drives) if a != "I"
        )
        return (-1j * time * (h + amplitude * np.pi / (2 * length) * field)).expm()

    for weight, (before, after) in zip((0, *scheme.weights), pairwise(columns), strict=True):
        pulses = [
            "IXYZ"["IXYZ".index(a) ^ "IXYZ".index(b)] for a, b in zip(before, after, strict=True)
        ]
        in_halves = {"I": "IIII", "X": "IXXI", "Y": "IYYI", "Z": "XXYY"}
        halves = ["".join(half) for half in zip(*(in_halves[p] for p in pulses), strict=True)]
        halves = [half for half in halves if set(half) != {"I"}]
        width = len(halves) * length / 2
        if weight:
            unitary = evolution(float(weight) * duration - (previous + width) / 2) @ unitary
        for half in halves:
            unitary = evolution(length / 2, half) @ unitary
        previous = width
    return infidelity(unitary, system, request, duration)


@pytest.mark.parametrize("n", range(2, 7))
@pytest.mark.parametrize("task", REQUESTS)
@pytest.mark.parametrize(("symmetric", "power"), [(False, 2), (True, 4)])
def test_infidelity_falls_as_a_power_of_cycles(n, task, symmetric, power):
    system, request = sample(n), replace(REQUESTS[task], symmetric=symmetric)
    duration = 2e-4 if task == "reverse" else 2e-3
    coarse, fine = (ideal_pulses(system, request, duration, cycles) for cycles in (8, 16))
    if task == "pair" and n == 2:
        assert coarse < 1e-20
    else:
        assert np.log2(coarse / fine) == pytest.approx(power, abs=0.1)
        estimate = estimate_error(design(request, system), system, duration, 8)
        assert estimate.infidelity == pytest.approx(coarse, rel=1e-4)


@pytest.mark.parametrize("request_", [Request("decouple"), Request("reverse", method="tailored")])
def test_commuting_terms_give_no_error(request_):
    system = sample(5, "zz")
    assert ideal_pulses(system, request_, 0.05, 1) < 1e-20
    estimate = estimate_error(design(request_, system), system, 0.05, 1)
    assert (estimate.infidelity, estimate.cycles_for(1e-9)) == (0, 1)


@pytest.mark.parametrize("n", [2, 8])
def test_commuting_terms_on_several_axes_give_no_error(n):
    system = replace(sample(n), terms={Term.parse(f"q0.{a}*q1.{a}"): 50.0 for a in "xyz"})
    scheme = make_scheme("reverse", n, model="general")
    assert estimate_error(scheme, system, 0.1, 1).infidelity < 1e-20


@pytest.mark.parametrize("task", REQUESTS)
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("kind", ["random", "heisenberg"])
def test_the_sampled_estimate_is_within_a_factor_of_two(monkeypatch, task, symmetric, kind):
    monkeypatch.setattr(accuracy, "EXACT_QUBITS", 0)
    system, request = sample(5), replace(REQUESTS[task], symmetric=symmetric)
    if kind == "heisenberg":
        chain = [f"q{i}.{a}*q{i + 1}.{a}" for i in range(4) for a in "xyz"]
        system = replace(system, terms=dict.fromkeys(map(Term.parse, chain), 80.0))
    estimate = estimate_error(design(request, system), system, 1e-3, 16)
    assert 0.5 < estimate.infidelity / ideal_pulses(system, request, 1e-3, 16) < 2


@pytest.mark.parametrize("n", [3, 7])
def test_the_suggested_cycles_are_enough_and_not_wasteful(n):
    system, request = sample(n), REQUESTS["select"]
    estimate = estimate_error(design(request, system), system, 5e-3, 1)
    cycles = estimate.cycles_for(1e-5)
    assert estimate.infidelity > 1e-3
    assert 0.5e-5 < ideal_pulses(system, request, 5e-3, cycles) < (1e-5 if n == 3 else 2e-5)


EULERIAN = {
    "zz": (sample(3, "zz"), Request("decouple")),
    "general": (sample(3), Request("decouple")),
    "general-6": (sample(6), Request("decouple")),
    "general-pair": (sample(4), REQUESTS["pair"]),
    "zz-pair": (sample(4, "zz"), replace(REQUESTS["pair"], ignore_local=True)),
    "tailored-pair": (sample(4), replace(REQUESTS["pair"], method="tailored")),
    "tailored": (sample(3, "zz"), Request("decouple", method="tailored")),
}


@pytest.mark.parametrize("case", EULERIAN)
def test_eulerian_order_cancels_the_first_order_of_finite_pulses(case):
    system, request = EULERIAN[case]

    def order(request):
        """The power of time, at a fixed share of it spent in pulses: 2 for a first-order error."""
        errors = [finite_pulses(system, request, time, time / 500) for time in (2e-6, 1e-6)]
        return np.log2(errors[0] / errors[1])

    assert order(request) == pytest.approx(2, abs=0.1)
    assert order(replace(request, eulerian=True)) > 3.9


@pytest.mark.parametrize("case", ["zz", "general", "zz-pair"])
def test_eulerian_order_cancels_an_amplitude_error(case):
    system, request = EULERIAN[case]
    robust = replace(request, eulerian=True)
    small, smaller = (finite_pulses(system, robust, 1e-9, 1e-12, 1 + e) for e in (0.02, 0.01))
    assert np.log2(small / smaller) > 3.8
    plain = finite_pulses(system, request, 1e-3, 1e-6, 1.03)
    assert finite_pulses(system, robust, 1e-3, 1e-6, 1.03) < plain / 10


def test_one_qubit_takes_the_eight_steps_of_viola_and_knill():
    scheme = design(Request("decouple", eulerian=True), sample(1))
    assert scheme.pulse_count == 8
    assert scheme.weights == (Fraction(1, 16), *[Fraction(1, 8)] * 7, Fraction(1, 16))
    assert departures(scheme, "general", 0) == {}


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ("general", REQUESTS["reverse"]),
        ("general", REQUESTS["select"]),
        ("general", replace(REQUESTS["select"], ignore_local=True)),
        ("general", replace(REQUESTS["select"], method="tailored")),
        ("zz", REQUESTS["pair"]),
        ("zz", Request("engineer", target={Term.parse("q0.z"): 1.0})),
    ],
)
def test_eulerian_order_is_refused_where_it_would_not_work(model, asked):
    with pytest.raises(InputError, match="composite pulses") as caught:
        design(replace(asked, eulerian=True), sample(3, model))
    assert caught.value.problems[0].key == ("eulerian",)
