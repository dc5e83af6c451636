import json
import pickle
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from labdriver.errors import InputError
from labdriver.schemes.design import design, make_scheme
from labdriver.schemes.request import Request
from labdriver.schemes.scheme import Scheme, frames_from_signs
from labdriver.spins.system import Qubit, SpinSystem
from tests.support.checker import count_pulses, factor, sign_row

HALVES = (Fraction(1, 2),) * 2
PAIR = SpinSystem((Qubit("A"), Qubit("B")))


@pytest.mark.parametrize("denominator", [7, 2**30 + 1, 3**60])
def test_random_frames_against_pauli_matrices(denominator):
    rng = np.random.default_rng(0)
    frames = tuple("".join(rng.choice(list("IXYZ"), 9)) for _ in range(3))
    weights = tuple(Fraction(1, 9) + Fraction(int(k), denominator) for k in rng.integers(3, size=9))
    scheme = Scheme(("A", "B", "C"), frames, weights)
    for a, b in product("xyz", repeat=2):
        for term in (f"B.{a}", f"C.{a}*A.{b}"):
            assert scheme.certificate.factor(term) == factor(scheme, term)
            assert scheme.certificate.wanted(term) == factor(scheme, term)
    for axis, signs in zip("xyz", (scheme.sx, scheme.sy, scheme.sz), strict=True):
        assert signs.tolist() == [sign_row(row, axis).tolist() for row in frames]
    assert scheme.pulse_count == count_pulses(scheme)
    assert sum(effect.count for effect in scheme.certificate.effects) == 27 + 9
    assert frames_from_signs(scheme.sz, sx=scheme.sx) == frames
    assert frames_from_signs(scheme.sz, sy=scheme.sy) == frames
    assert frames_from_signs(None, scheme.sx, scheme.sy) == frames


@pytest.mark.parametrize("excess", [Fraction(1, 2**25), Fraction(1, 10**30)])
def test_the_certificate_sees_a_miss_below_floating_point(excess):
    scheme = make_scheme("decouple", 3)
    first, *rest = scheme.weights
    assert not replace(scheme, weights=(first + excess, *rest)).certificate.holds


@pytest.mark.parametrize(
    "scheme",
    [
        make_scheme("reverse", 3, ignore_local=True),
        make_scheme("select", 3, terms=["q0.z*q2.z"]),
        make_scheme("select", 2, model="general", terms=["q0.x*q1.y"]),
    ],
    ids=lambda scheme: scheme.construction,
)
def test_any_wrong_letter_fails_the_certificate(scheme):
    for i, a in product(range(len(scheme.qubits)), range(scheme.intervals)):
        frames = [list(row) for row in scheme.frames]
        frames[i][a] = "I" if frames[i][a] != "I" else "X"
        assert not replace(scheme, frames=tuple(map("".join, frames))).certificate.holds


def test_a_fault_is_found_beyond_the_first_block_of_rows():
    scheme = make_scheme("decouple", 600)
    twice = replace(scheme, frames=(*scheme.frames[:-1], scheme.frames[550]))
    assert twice.certificate.summary()[0] == "kept: q550.z*q599.z"
    assert not twice.certificate.holds
    assert len(json.dumps(scheme.to_json()["certificate"])) < 1000


def test_custom_frames_say_what_is_left_over():
    request = Request("custom", frames=("IIX", "IXX"))
    assert design(request, PAIR).certificate.summary() == [
        "left over: A.z*B.z × 0.3333",
        "left over: A.z × 0.3333, B.z × -0.3333",
    ]
    weighted = replace(request, weights=(Fraction(1, 4), Fraction(1, 2), Fraction(1, 4)))
    assert "removed: A.z*B.z" in design(weighted, PAIR).certificate.summary()
    general = design(request, replace(PAIR, model="general"))
    assert general.certificate.summary()[:2] == ["kept: A.x*B.x", "kept: A.x, B.x"]


def test_json_and_pickle():
    scheme = make_scheme("select", ["A", "B", "C"], terms="A.z*C.z")
    document = json.loads(json.dumps(scheme.to_json()))
    assert document["frames"] == list(scheme.frames)
    assert document["weights"] == [0.25] * 4
    assert document["pulse_count"] == count_pulses(scheme)
    assert document["certificate"]["effects"][0]["examples"] == {"A.z*C.z": 1}
    copy = pickle.loads(pickle.dumps(scheme))
    assert (copy, hash(copy), copy.to_json()) == (scheme, hash(scheme), document)


def test_decimal_weights_are_taken_as_written():
    assert Scheme(("A",), ("IIX",), (0.1, 0.2, 0.3)).certificate.factor("A.z") == 0


@pytest.mark.parametrize(
    ("frames", "weights", "key"),
    [
        ((), (), ("frames",)),
        (("IX",), HALVES, ("frames",)),
        (("IX", "I"), HALVES, ("frames", 1)),
        (("IX", "iq"), HALVES, ("frames", 1)),
        (("", ""), (), ("frames", 0)),
        (("IX", "II"), HALVES[:1], ("weights",)),
        (("IX", "II"), (1, 0), ("weights", 1)),
        (("IX", "II"), (float("nan"), 1), ("weights", 0)),
    ],
)
def test_bad_frames_and_weights(frames, weights, key):
    with pytest.raises(InputError) as caught:
        design(Request("custom", frames=frames, weights=weights), PAIR)
    assert caught.value.problems[0].key == key


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (([[1, 1], [1, 0]],), "0 in row 2, column 2"),
        (([[1, 1], [1]],), "row 2 of sz"),
        (([1, -1],), "row 1 of sz"),
        (([],), "empty"),
        ((None, [[1]]), "any two"),
        (([[1, 1]], [[1]]), "same shape"),
        (([[1, 1, 1]], [[1, -1, 1]], [[1, -1, -1]]), "row 1, column 3"),
    ],
)
def test_bad_sign_matrices(matrices, message):
    with pytest.raises(InputError, match=message):
        frames_from_signs(*matrices)
