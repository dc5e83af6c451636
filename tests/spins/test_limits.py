import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from labdriver.errors import InputError
from labdriver.spins import limits
from labdriver.spins.cache import Cache
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.simulate import check_size, evolve, propagator
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Drive, Field, Kick, Repeat, Rotation
from tests.support.spins import random_system


@pytest.fixture(autouse=True)
def _eight_gigabytes(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 8 * 10**9)


def chain(n, axis="z", initial="ground", **times):
    qubits = tuple(Qubit(f"q{k}", **times) for k in range(n))
    terms = {Term(((a.name, axis), (b.name, axis))): 50.0 for a, b in itertools.pairwise(qubits)}
    return SpinSystem(qubits, terms, initial=initial)


def python(code):
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("options", "most"), [({}, 25), ({"initial": "thermal"}, 12), ({"t2": 1.0}, 12)]
)
def test_a_refusal_names_the_memory_and_a_size_that_fits(options, most):
    with pytest.raises(
        InputError, match=rf"needs .*B of memory, and 8 GB.*up to {most} would"
    ) as e:
        check_size(chain(most + 1, **options), driven=True)
    assert e.value.problems[0].key == ("system",)
    check_size(chain(most, **options), driven=True)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (chain(1000), {"driven": True}),
        (chain(1000, "x"), {"driven": False}),
        (chain(1000, t1=1.0), {"driven": False}),
        (chain(1000), {"driven": False, "imperfections": Imperfections(amplitude_error=0.01)}),
    ],
)
def test_1000_qubits_need_the_closed_form(system, options):
    with pytest.raises(InputError, match=r"1000 qubits.*10\^\d+ bytes"):
        check_size(system, **options)


def test_many_small_groups_fit():
    check_size(SpinSystem(tuple(Qubit(f"q{k}", t2=1.0) for k in range(100))), driven=True)


def test_evolve_and_propagator_refuse_too():
    with pytest.raises(InputError, match="up to 25 would fit"):
        evolve(chain(40), (Delay(1e-3), Kick({"q0": Rotation(90, 0)}), Delay(1e-3)))
    with pytest.raises(InputError, match="up to 12 would fit"):
        propagator(chain(16), ())


def test_what_would_take_days_is_refused():
    system = random_system(np.random.default_rng(0), 20, "xyz")
    check_size(system, driven=False)
    with pytest.raises(InputError, match="days"):
        evolve(system, (Delay(1000.0),))
    with pytest.raises(InputError, match="days"):
        evolve(system, (Repeat(10**6, (Delay(1e-5), Kick({"q0": Rotation(180, 0)}))),))


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (Delay(-1.0), "cannot last -1.0 s"),
        (Delay(np.nan), "cannot last nan"),
        (Delay(1.0, {Term.parse("q0.z*q1.z*q2.z"): 1.0}), "more than two qubits"),
        (Delay(1.0, {Term.parse("Z.z"): 1.0}), "no qubit 'Z'"),
        (Kick({"Z": Rotation(90, 0)}), "no qubit 'Z'; the system has q0, q1, q2"),
        (Kick({"q0": Rotation(90, np.nan)}), "finite"),
        (Repeat(-1, ()), "cannot play -1 times"),
        (Drive(1e-6, (Field(("q0",), np.array([np.nan + 0j])),)), "finite"),
        (Drive(1e-6, (Field(("q0",), np.ones(2)), Field(("q1",), np.ones(3)))), "one length"),
    ],
)
def test_bad_events(event, message):
    with pytest.raises(InputError, match=message):
        evolve(chain(3), (event,))


def test_t2_cannot_exceed_twice_t1():
    with pytest.raises(InputError, match=r"qubits\.q0\.t2: 3 s is more than twice t1"):
        check_size(replace(chain(1), qubits=(Qubit("q0", t1=1.0, t2=3.0),)), driven=False)


def test_the_cache_drops_what_was_used_longest_ago():
    cache, built = Cache(250_000), []
    for key in "abacab":
        cache.get(key, lambda key=key: built.append(key) or np.zeros(100_000, np.uint8))
    assert built == list("abcb")


def test_small_runs_import_neither_numba_nor_scipy():
    python(
        """
import sys
import numpy as np
from labdriver.spins.simulate import evolve
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Drive, Field
terms = {Term.parse(f"q{k}.z*q{k + 1}.z"): 50.0 for k in range(3)}
for t2 in (None, 0.1):
    qubits = tuple(Qubit(f"q{k}", offset=4e3 * k, t2=t2) for k in range(4))
    system = SpinSystem(qubits, terms, scalar=frozenset(terms))
    pulse = Drive(1e-6, (Field(system.names, np.hanning(1000) * 1e3 + 0j),))
    evolve(system, (pulse, Delay(1.0)), flip_flop=True).signal(["q0"], 1e-4, 1000)
assert not {"numba", "scipy"} & set(sys.modules)
"""
    )


def test_kernels_compile_where_no_cache_can_be_written():
    from labdriver.spins import kernels

    namespace = {}
    # Numba finds no cache folder for a function without a file.
    exec("def double(x):\n    return 2 * x", namespace)
    assert kernels.compiled(namespace["double"])(21) == 42
