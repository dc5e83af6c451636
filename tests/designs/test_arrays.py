from itertools import combinations, takewhile

import numpy as np
import pytest

from labdriver.designs.arrays import capacity, compose, schur_array, useful_lengths
from labdriver.designs.generalized import generalized_hadamard, kronecker
from labdriver.designs.schur import level, schur_partition, sylvester_array

CAPACITY = {4: 1, 16: 5, 32: 9, 48: 13, 64: 21, 128: 41, 192: 61, 256: 85, 384: 109, 512: 169}
CAPACITY |= {576: 181, 768: 253, 896: 281, 1024: 341, 1536: 493, 1728: 541}


def assert_generalized_hadamard(matrix, index):
    assert matrix.shape == (4 * index, 4 * index)
    for i, row in enumerate(matrix):
        for symbol in range(4):
            assert (((matrix[:i] ^ row) == symbol).sum(axis=1) == index).all()


def rows_of(array):
    plus = np.ones((1, array.sets.shape[1]))
    rows = np.vstack([plus, level(array.sets), array.spare])
    assert (rows @ rows.T == rows.shape[1] * np.eye(len(rows))).all()
    assert (rows[:, 0] == 1).all()
    return rows


@pytest.mark.parametrize("r", range(2, 13))
def test_appendix_a_partitions(r):
    triples, remainder = schur_partition(r)
    assert len(triples) == (2**r - (5 if r % 2 else 1)) // 3
    assert all(a ^ b ^ c == 0 for a, b, c in triples)
    assert sorted([*np.ravel(triples), *remainder]) == list(range(1, 2**r))
    if r % 2:
        (w1, w2, w3, w4), (k1, k2, _) = remainder, triples[-1]
        assert k1 == w1 ^ w2 == w3 ^ w4
        assert k2 == w1 ^ w3 == w2 ^ w4


@pytest.mark.parametrize("index", [1, 2, 3, 4, 8, 9, 12, 14, 16, 24, 27, 33, 36, 98])
def test_generalized_hadamard_matrices(index):
    matrix = generalized_hadamard(index)
    assert_generalized_hadamard(matrix, index)
    assert not matrix[0].any()
    assert not matrix[:, 0].any()


def test_kronecker_product_of_generalized_matrices():
    assert_generalized_hadamard(kronecker(generalized_hadamard(3), generalized_hadamard(2)), 24)


def test_an_unknown_generalized_matrix_is_refused():
    with pytest.raises(ValueError, match=r"GH\(4, 5\)"):
        generalized_hadamard(5)


@pytest.mark.parametrize(("r", "index"), [(2, 1), (2, 3), (3, 3), (4, 2), (4, 9), (5, 3)])
def test_appendix_b_composition_is_a_hadamard_matrix(r, index):
    small = sylvester_array(r)
    array = compose(small, generalized_hadamard(index))
    assert len(array.sets) == 4 * index * len(small.sets)
    rows = rows_of(array)
    assert len(rows) == rows.shape[1] == 4 * index * 2**r


@pytest.mark.parametrize(("length", "sets"), CAPACITY.items())
def test_arrays_hold_the_best_known_number_of_sets(length, sets):
    array = schur_array(length)
    assert len(array.sets) == capacity(length) == sets
    rows_of(array)


def test_no_other_length_holds_more():
    assert list(takewhile(lambda n: n < 2048, useful_lengths())) == sorted([1, 2, 8, *CAPACITY])


@pytest.mark.parametrize("length", [8, 16, 32, 48, 192, 384])
def test_arrays_have_the_five_rows_that_selection_needs(length):
    array = schur_array(length)
    rows = level(array.sets)
    in_sets = {row.tobytes() for row in rows}
    loose = array.spare if len(array.spare) else rows[:6]
    others = [(f3 * f4).tobytes() for f3, f4 in combinations(loose, 2)]
    assert (in_sets - {row.tobytes() for row in loose}).intersection(others)
