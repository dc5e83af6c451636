"""An independent check of schemes, from Pauli matrices. It imports nothing of labdriver."""

from fractions import Fraction
from math import lcm

import numpy as np

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]]),
}
# F σ F = ±σ, and tr(σ σ) = 2.
SIGN = {
    (frame, axis): round(np.trace(f @ PAULI[axis.upper()] @ f @ PAULI[axis.upper()]).real / 2)
    for frame, f in PAULI.items()
    for axis in "xyz"
}


def sign_row(frames, axis):
    letters = np.frombuffer(frames.encode(), np.uint8)
    return sum(SIGN[frame, axis] * (letters == ord(frame)) for frame in PAULI)


def factor(scheme, term):
    """The exact factor of a term such as "A.x*B.y"."""
    row = 1
    for part in str(term).split("*"):
        qubit, axis = part.split(".")
        row = row * sign_row(scheme.frames[scheme.qubits.index(qubit)], axis)
    return sum(w * int(sign) for w, sign in zip(scheme.weights, row, strict=True))


def departures(scheme, model, usual, local=True):
    """Every term of the model whose factor is not `usual`, as {set of its factors: factor}."""
    axes = "z" if model == "zz" else "xyz"
    labels = [f"{qubit}.{axis}" for qubit in scheme.qubits for axis in axes]
    rows = np.array([sign_row(frames, axis) for frames in scheme.frames for axis in axes], float)
    unit = lcm(*(weight.denominator for weight in scheme.weights))
    counts = np.array([int(weight * unit) for weight in scheme.weights], float)
    assert counts.sum() < 2**53, "too large to add exactly"
    sums = (rows * counts) @ rows.T
    found = {
        frozenset({labels[i], labels[j]}): Fraction(int(sums[i, j]), unit)
        for i, j in np.argwhere(sums != usual * unit)
        if i // len(axes) < j // len(axes)
    }
    for label, total in zip(labels, rows @ counts, strict=True):
        if local and total != usual * unit:
            found[frozenset({label})] = Fraction(int(total), unit)
    return found


def kept(*terms):
    """What `departures` gives when exactly these terms are kept."""
    return {frozenset(term.split("*")): 1 for term in terms}


def count_pulses(scheme):
    return sum(a != b for row in scheme.frames for a, b in zip("I" + row, row + "I", strict=True))
