from itertools import pairwise

import numpy as np
import pytest

from labdriver.designs import seeds
from labdriver.designs.fields import galois_field
from labdriver.designs.hadamard import hadamard, next_order, recipe
from labdriver.designs.sequences import decode, golay_pair, t_sequences, williamson
from scripts import search_seeds


def assert_normalized_hadamard(matrix, order):
    assert matrix.shape == (order, order)
    assert (np.abs(matrix) == 1).all()
    assert (matrix[0] == 1).all()
    assert (matrix[:, 0] == 1).all()
    rows = matrix.astype(np.float32)
    assert (rows @ rows.T == order * np.eye(order, dtype=np.float32)).all()


def autocorrelation(rows):
    return sum(np.correlate(row.astype(int), row.astype(int), "full") for row in rows)


@pytest.mark.parametrize("q", [2, 4, 7, 8, 9, 25, 27])
def test_field_axioms(q):
    field = galois_field(q)
    a, b, c = np.meshgrid(*[field.elements] * 3)
    add, times = field.add, field.multiply
    assert (times(a, add(b, c)) == add(times(a, b), times(a, c))).all()
    assert (add(add(a, b), b, -1) == a).all()
    assert all(sorted(times(x, field.elements)) == list(range(q)) for x in range(1, q))


def test_234_orders_up_to_1000_are_built():
    orders = [order for order in range(4, 1001, 4) if recipe(order)]
    assert len(orders) == 234
    assert orders[:66] == list(range(4, 265, 4))
    for order in [1, 2, *orders]:
        assert_normalized_hadamard(hadamard(order), order)


def test_an_order_lies_within_31_of_any_n_up_to_10000():
    orders = [order for order in range(1, next_order(10_000) + 1) if recipe(order)]
    assert max(b - a - 1 for a, b in pairwise(orders)) == 19


@pytest.mark.parametrize("name", ["Paley I", "Paley II", "Miyamoto", "Cooper-Wallis"])
def test_orders_above_1000(name):
    order = next(m for m in range(1004, 2000, 4) if recipe(m) and recipe(m).name == name)
    assert_normalized_hadamard(hadamard(order), order)


@pytest.mark.parametrize("order", [0, 6, 668])
def test_a_missing_order_is_refused(order):
    with pytest.raises(ValueError, match="the next is"):
        hadamard(order)


@pytest.mark.parametrize("length", [1, 2, 8, 10, 40, 100, 1000])
def test_golay_pairs_and_their_t_sequences(length):
    assert np.flatnonzero(autocorrelation(golay_pair(length))).tolist() == [length - 1]
    rows = t_sequences(length + 1)
    assert (np.abs(rows).sum(axis=0) == 1).all()
    assert np.flatnonzero(autocorrelation(rows)).tolist() == [length]


@pytest.mark.parametrize("length", [3, 5, 13, 23, 41, 63, 313, 421])
def test_williamson_rows_are_symmetric_and_complementary(length):
    rows = williamson(length)
    assert (rows[:, 1:] == rows[:, :0:-1]).all()
    assert np.allclose((np.abs(np.fft.fft(rows.astype(float))) ** 2).sum(axis=0), 4 * length)


def test_the_search_finds_the_stored_seeds():
    assert search_seeds.text(search_seeds.golay(10)) == seeds.GOLAY[10]
    assert search_seeds.text(search_seeds.circulant(23, -1)) == seeds.WILLIAMSON[23]
    assert search_seeds.text(search_seeds.circulant(43, 4)) == seeds.CIRCULANT[43]
    assert search_seeds.text(search_seeds.base(13)) == seeds.BASE[13]
    assert search_seeds.text(decode(seeds.BASE[47])) == seeds.BASE[47]
