import subprocess
import sys
from itertools import pairwise, product

import numpy as np
import pytest

from labdriver.errors import InputError
from labdriver.schemes import design as design_module
from labdriver.schemes.design import design, make_scheme
from labdriver.schemes.draft import Draft
from labdriver.schemes.request import Request
from labdriver.spins.system import Qubit, SpinSystem
from tests.support.checker import count_pulses, departures, kept

# Intervals, and the most qubits that they decouple with local terms removed.
TABLE = {1: 0, 4: 1, 16: 5, 32: 9, 48: 13, 64: 21, 128: 41, 192: 61, 256: 85, 384: 109}
TABLE |= {512: 169, 576: 181, 768: 253, 896: 281, 1024: 341, 1536: 493}
STEPS = [n for n in TABLE.values() if 50 < n <= 341]


def h(n):
    return max(n, 1) if n <= 2 else -(-n // 4) * 4


def g(n):
    return min(intervals for intervals, most in TABLE.items() if most >= n)


def random_terms(rng, n, count, axes):
    qubits = rng.permutation(n)[: 2 * count].reshape(count, 2)
    return [f"q{a}.{rng.choice(list(axes))}*q{b}.{rng.choice(list(axes))}" for a, b in qubits]


def everything_between(a, b):
    couplings = [f"{a}.{x}*{b}.{y}" for x, y in product("xyz", repeat=2)]
    return couplings + [f"{q}.{axis}" for q in (a, b) for axis in "xyz"]


@pytest.mark.parametrize("ignore_local", [False, True])
def test_every_zz_task_from_1_to_50_qubits(ignore_local):
    rng, local = np.random.default_rng(1), not ignore_local
    for n in range(1, 51):
        decouple = make_scheme("decouple", n, ignore_local=ignore_local)
        assert departures(decouple, "zz", 0, local) == {}
        assert (decouple.intervals, decouple.overhead) == (h(n + local), 1)
        assert decouple.pulse_count == count_pulses(decouple)
        assert set("".join(decouple.frames)) <= set("IX")

        reverse = make_scheme("reverse", n, ignore_local=ignore_local)
        assert departures(reverse, "zz", -1, local) == {}
        assert reverse.intervals == reverse.overhead == max(h(n + local) - 1, 1)

        for count in {1, rng.integers(1, n // 2 + 1)} if n > 1 else ():
            terms = random_terms(rng, n, count, "z")
            select = make_scheme("select", n, terms=terms, ignore_local=ignore_local)
            assert departures(select, "zz", 0, local) == kept(*terms)
            assert (select.intervals, select.overhead) == (h(n - count + local), 1)


@pytest.mark.parametrize("n", [*range(1, 51), *STEPS])
def test_every_general_task(n):
    rng = np.random.default_rng(n)
    decouple = make_scheme("decouple", n, model="general")
    assert departures(decouple, "general", 0) == {}
    assert (decouple.intervals, decouple.overhead) == (g(n), 1)

    one_more = make_scheme("decouple", n + 1, model="general", ignore_local=True)
    assert departures(one_more, "general", 0, local=False) == {}
    assert one_more.intervals == g(n)

    reverse = make_scheme("reverse", n, model="general")
    assert departures(reverse, "general", -1) == {}
    assert reverse.intervals == reverse.overhead == g(n) - 1

    pair = make_scheme("select", n + 2, model="general", pairs=[("q2", "q0")])
    assert departures(pair, "general", 0) == kept(*everything_between("q0", "q2"))
    assert pair.intervals == g(n)

    if n > 2:
        terms = random_terms(rng, n - 1, 1, "xyz")
        select = make_scheme("select", n - 1, model="general", terms=terms)
        assert departures(select, "general", 0) == kept(*terms)
        assert select.intervals <= g(n)
        assert select.overhead == 1


@pytest.mark.parametrize("n", [62, 86, 342])
def test_one_qubit_more_takes_the_next_size(n):
    scheme = make_scheme("decouple", n, model="general")
    assert departures(scheme, "general", 0) == {}
    assert scheme.intervals == g(n)


@pytest.mark.parametrize(("n", "intervals"), [(2, 8), (4, 16), (10, 32), (12, 48)])
@pytest.mark.parametrize("ignore_local", [False, True])
def test_all_nine_axis_pairs(n, intervals, ignore_local):
    for a, b in product("xyz", repeat=2):
        term = f"q{n - 1}.{a}*q0.{b}"
        scheme = make_scheme("select", n, model="general", terms=[term], ignore_local=ignore_local)
        assert departures(scheme, "general", 0, not ignore_local) == kept(term)
        assert scheme.intervals <= intervals
        assert scheme.intervals == intervals or ignore_local


@pytest.mark.parametrize("n", range(4, 51, 3))
def test_several_general_terms_on_disjoint_pairs(n):
    rng = np.random.default_rng(n)
    count, ignore_local = rng.integers(2, n // 2 + 1), n % 2 == 1
    terms = random_terms(rng, n, count, "xyz")
    scheme = make_scheme("select", n, model="general", terms=terms, ignore_local=ignore_local)
    assert departures(scheme, "general", 0, not ignore_local) == kept(*terms)
    assert scheme.overhead == 1
    assert scheme.intervals <= 2 * g(n)


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("zz", ["q1.z"]),
        ("zz", ["q1.z", "q0.z*q2.z"]),
        ("zz", ["q0.z", "q1.z", "q0.z*q1.z"]),
        ("general", ["q1.y"]),
        ("general", ["q1.x", "q1.y", "q1.z", "q0.x*q2.z"]),
        ("general", ["q0.x", "q3.y", "q0.x*q3.y"]),
        ("general", ["q0.x*q1.x", "q0.y*q1.y", "q0.z*q1.z"]),
        ("general", ["q0.x*q1.y", "q1.x*q0.y", "q0.z*q1.z", "q2.y*q3.y"]),
        ("general", everything_between("q1", "q3")),
    ],
)
def test_other_sets_of_terms_that_can_be_kept(model, terms):
    assert departures(make_scheme("select", 4, model=model, terms=terms), model, 0) == kept(*terms)


def test_pairs():
    zz = make_scheme("select", 5, pairs=[("q0", "q3"), ("q4", "q1")])
    assert departures(zz, "zz", 0) == kept("q0.z*q3.z", "q1.z*q4.z")
    alone = make_scheme("select", ["A", "B"], model="general", pairs=[("A", "B")])
    assert alone.frames == ("I", "I")
    assert "A and B are not pulsed: their local terms stay" in alone.certificate.summary()


def test_ignoring_local_terms_leaves_the_selected_pair_unpulsed():
    scheme = make_scheme("select", 5, terms=["q1.z*q3.z"], ignore_local=True)
    assert scheme.frames[1] == scheme.frames[3] == "IIII"
    assert scheme.certificate.wanted("q1.z") is None
    assert "left over: q1.z × 1, q3.z × 1" in scheme.certificate.summary()


@pytest.mark.parametrize(("n", "qiskit"), [(4, 12), (7, 32), (8, 40), (12, 84), (16, 144)])
def test_no_more_pulses_than_qiskit(n, qiskit):
    scheme = make_scheme("decouple", n, prefer="pulses")
    assert departures(scheme, "zz", 0) == {}
    assert count_pulses(scheme) <= qiskit


def test_preferring_pulses_can_take_more_intervals():
    short, sparse = (
        make_scheme("decouple", 22, model="general", prefer=p) for p in ("intervals", "pulses")
    )
    assert departures(sparse, "general", 0) == {}
    assert sparse.intervals > short.intervals
    assert count_pulses(sparse) < count_pulses(short)


def test_two_general_qubits_take_one_pulse_a_boundary():
    assert make_scheme("decouple", 2, model="general").pulse_count == 16


@pytest.mark.parametrize(("task", "usual"), [("decouple", 0), ("reverse", -1)])
def test_symmetric_schemes_read_the_same_backwards(task, usual):
    plain, scheme = (make_scheme(task, 3, model="general", symmetric=s) for s in (False, True))
    assert departures(scheme, "general", usual) == {}
    assert (scheme.intervals, scheme.overhead) == (2 * plain.intervals - 1, plain.overhead)
    assert all(row == row[::-1] for row in (*scheme.frames, scheme.weights))
    assert all(a != b for a, b in pairwise(zip(*scheme.frames, strict=True)))


def test_free_evolution():
    scheme = design(Request("free"), SpinSystem((Qubit("A"), Qubit("B")), model="general"))
    assert departures(scheme, "general", 1) == {}
    assert (scheme.pulse_count, scheme.certificate.wanted("A.x*B.y")) == (0, 1)


@pytest.mark.parametrize(
    ("options", "key", "message"),
    [
        ({"terms": ["q0.z*q0.z"]}, (), "with itself"),
        ({"pairs": [("q1", "q1")]}, ("pairs", 0), "paired with itself"),
        ({"pairs": ["q1"]}, ("pairs", 0), "not a pair"),
        ({"terms": ["q0.z*q1.z", "q1.z*q2.z"]}, ("terms", 1), "overlap on q1.*tailored"),
        ({"terms": ["q0.z*q9.z"]}, ("terms", 0), "no qubit 'q9'"),
        ({"terms": ["q0.x*q1.z"]}, ("terms", 0), "general model"),
        ({"terms": ["q0.z*q1.z*q2.z"]}, ("terms", 0), "one or two qubits"),
        ({"terms": ["q0.z", "q1.z"]}, ("terms", 1), r"also keeps 'q0.z\*q1.z'"),
        ({"terms": ["q0.z", "q0.z*q1.z"]}, ("terms", 1), "also keeps 'q1.z'"),
        ({}, ("terms",), "needs terms or pairs"),
        ({"model": "xy"}, ("model",), "zz, general"),
        ({"prefer": "time"}, ("prefer",), "intervals, pulses"),
        ({"task": "stop"}, ("task",), "decouple"),
        ({"task": "engineer"}, ("task",), "needs a protocol"),
        ({"task": "reverse", "terms": ["q0.z"]}, ("terms",), "only select"),
        ({"qubits": 0}, (), "1 to 10000"),
        ({"qubits": 10**12}, (), "1 to 10000"),
        ({"qubits": 3001, "model": "general"}, (), "1 to 3000"),
        ({"qubits": ["A", "A"]}, ("qubits", 1), "name of its own"),
        ({"model": "general", "pairs": [("q0", "q1"), ("q2", "q3")]}, ("pairs", 1), "one pair"),
        ({"model": "general", "terms": ["q0.x*q1.x", "q0.y*q1.y"]}, ("terms", 1), r"q0.z\*q1.z"),
        ({"model": "general", "terms": ["q0.x*q1.x", "q0.x*q1.y"]}, ("terms", 1), "distinct axes"),
        ({"model": "general", "terms": ["q0.x", "q0.y"]}, ("terms", 0), "also keeps 'q0.z'"),
    ],
)
def test_impossible_requests(options, key, message):
    with pytest.raises(InputError, match=message) as caught:
        make_scheme(**{"task": "select", "qubits": 4} | options)
    assert caught.value.problems[0].key == key


def test_a_scheme_that_fails_its_certificate_is_not_returned(monkeypatch):
    wrong = Draft.equal(np.array([[0, 1], [0, 1]], np.uint8), "a broken generator")
    monkeypatch.setattr(design_module, "universal_cycle", lambda *_: wrong)
    with pytest.raises(AssertionError, match="failed its certificate"):
        make_scheme("decouple", 2)


def test_universal_schemes_need_only_numpy():
    code = (
        "import sys; from labdriver.schemes.design import make_scheme;"
        "make_scheme('select', 9, model='general', terms=['q0.x*q1.y']).to_json();"
        "print(sorted({'scipy', 'networkx', 'pydantic'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "[]"
