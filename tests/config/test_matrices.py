import numpy as np
import pytest

from labdriver.config.load import load_protocol
from labdriver.errors import InputError


def with_matrix(matrix):
    system = {"qubits": ["A", "B", "C"], "zz": matrix}
    keys = {"steps": [{"task": "free"}], "duration": 1, "measure": ["A.z"]}
    return load_protocol({"instrument": "ideal", "system": system, **keys})


@pytest.mark.parametrize("filled", [np.triu, np.tril, np.array, np.ndarray.tolist])
def test_couplings_may_be_a_matrix(filled):
    terms = with_matrix(filled(np.array([[0, 5.0, 0], [5, 0, -7], [0, -7, 0]]))).system.terms
    assert {str(term): hertz for term, hertz in terms.items()} == {"A.z*B.z": 5, "B.z*C.z": -7}


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[0, 5], [5, 0]], "3 rows of 3"),
        ([[0, 5, 0], [6, 0, 0], [0, 0, 0]], r"zz\[1\]\[0\].*not symmetric: A-B is 5"),
        ([[0, 5, 0], [5, 2, 0], [0, 0, 0]], "couples B to itself"),
        ([[0, "5 s", 0], [5, 0, 0], [0, 0, 0]], r"zz\[0\]\[1\]"),
    ],
)
def test_a_bad_matrix_is_refused_at_its_place(matrix, cause):
    with pytest.raises(InputError, match=cause):
        with_matrix(matrix)
