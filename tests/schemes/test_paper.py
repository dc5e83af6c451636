"""The matrices printed in D. W. Leung, arXiv:quant-ph/0107041."""

from fractions import Fraction

import numpy as np

from labdriver.designs.generalized import generalized_hadamard
from labdriver.designs.hadamard import sylvester
from labdriver.designs.schur import level, schur_partition, sylvester_array
from labdriver.schemes.design import make_scheme
from labdriver.schemes.scheme import Scheme, frames_from_signs
from tests.support.checker import departures, kept


def matrix(text):
    return np.array([[1 if sign == "+" else -1 for sign in row] for row in text.split()])


S4 = matrix("++++ ++-- +--+ +-+-")
H12 = matrix("""
    ++++++++++++ +++--+--+--+ ++++---+-+-- +-+++---+-+- +--+++---+-+ ++--++-+--+-
    +------+++++ +-+--++--++- ++-+--+---++ +-+-+-++---+ +--+-++++--- ++--+-+-++--
""")
GH41 = matrix("++++ ++++ ++++  +-+- +--+ ++--  +--+ ++-- +-+-  ++-- +-+- +--+")
TABLE_15_BY_16 = matrix("""
    +-+-+-+-+-+-+-+- ++--++--++--++-- +--++--++--++--+
    +-+--+-++-+--+-+ ++--++----++--++ +--+-++--++-+--+
    ++----++++----++ +--++--+-++--++- +-+--+-+-+-++-+-
    +--+-++-+--+-++- +-+-+-+--+-+-+-+ ++----++--++++--
    ++++----++++---- ++++++++-------- ++++--------++++
""")


def scheme_of(sz, sx=None, sy=None, weight=None):
    qubits, intervals = np.shape(sz)
    names = tuple(f"q{i}" for i in range(qubits))
    weights = (weight or Fraction(1, intervals),) * intervals
    return Scheme(names, frames_from_signs(sz, sx, sy), weights)


def as_sets(rows):
    return {frozenset(map(tuple, triple)) for triple in np.reshape(rows, (-1, 3, len(rows[0])))}


def test_s2_and_s4_decouple():
    assert scheme_of(matrix("++ +-")).certificate.factor("q0.z*q1.z") == 0
    assert scheme_of(S4).frames == ("IIII", "IIXX", "IXXI", "IXIX")
    assert "removed: all 6 couplings" in scheme_of(S4).certificate.summary()
    assert set(make_scheme("decouple", 4, ignore_local=True).frames) == set(scheme_of(S4).frames)


def test_h12_and_the_first_s9_decouple():
    assert "removed: all 66 couplings" in scheme_of(H12).certificate.summary()
    s9 = scheme_of(H12[:9])
    assert departures(s9, "zz", 0) == kept("q0.z")
    assert s9.certificate.summary()[:2] == ["kept: q0.z", "removed: all 36 couplings"]
    assert make_scheme("decouple", 9).intervals == s9.intervals


def test_the_second_s9_selects_the_last_pair():
    s9 = scheme_of(H12[[1, 2, 3, 4, 5, 6, 7, 8, 8]])
    assert s9.certificate.summary() == [
        "kept: q7.z*q8.z",
        "removed: the other 35 couplings",
        "removed: all 9 local terms",
    ]
    assert make_scheme("select", 9, terms=["q7.z*q8.z"]).intervals == 12
    assert make_scheme("select", 9, terms=["q7.z*q8.z"], ignore_local=True).intervals == 8


def test_h12_without_its_first_row_and_column_reverses():
    assert scheme_of(H12[1:, 1:], weight=Fraction(1)).certificate.summary() == [
        "reversed: all 55 couplings",
        "reversed: all 11 local terms",
    ]


def test_gh41_is_ours_up_to_the_names_of_the_axes():
    assert as_sets(GH41) == {frozenset({(1, 1, 1, 1)}), frozenset(map(tuple, sylvester(4)[1:]))}
    printed, ours = (rows.reshape(4, 3, 4) for rows in (GH41, level(generalized_hadamard(1))))
    assert sorted(printed[:, [0, 2, 1]].tolist()) == sorted(ours.tolist())


def test_the_schur_sets_of_four_bit_strings():
    printed = "0101 1010 1111, 0110 1011 1101, 0111 1001 1110, 0001 0010 0011, 0100 1000 1100"
    triples = [tuple(int(bits, 2) for bits in triple.split()) for triple in printed.split(",")]
    assert schur_partition(4) == (triples, [])


def test_the_15_by_16_table_decouples_five_qubits():
    assert as_sets(TABLE_15_BY_16) == as_sets(level(sylvester_array(4).sets))
    scheme = scheme_of(TABLE_15_BY_16[2::3], TABLE_15_BY_16[::3], TABLE_15_BY_16[1::3])
    assert scheme.certificate.summary() == [
        "removed: all 90 couplings",
        "removed: all 15 local terms",
    ]
