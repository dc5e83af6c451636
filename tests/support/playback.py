"""Plays pulse tables and tracks into plain 2x2 matrices, with no help from the simulator."""

import numpy as np
from scipy.linalg import expm

X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0 + 0j, -1])
FRAMES = {"I": np.eye(2), "X": X, "Y": Y, "Z": Z}


def rotation(angle, phase):
    axis = Z if phase is None else np.cos(np.radians(phase)) * X + np.sin(np.radians(phase)) * Y
    return expm(-0.5j * np.radians(angle) * axis)


def product(rotations, scale=1.0):
    """Of things with an angle and a phase, the first applied first."""
    total = np.eye(2)
    for each in rotations:
        total = rotation(each.angle * (1 if each.phase is None else scale), each.phase) @ total
    return total


def distance(a, b):
    """The angle, in radians, of the rotation between two unitaries."""
    between = a.conj().T @ b
    return 2 * np.arcsin(min(1, np.linalg.norm(between - np.trace(between) / 2 * np.eye(2), 2)))


def played(track, qubit):
    """What a track's held samples do to one qubit, in its own frame."""
    offset, step = track.offsets[qubit], float(track.tick)
    total = np.eye(2)
    for play in track.plays():
        samples = track.samples(play)
        fields = np.stack([samples.real, samples.imag, np.full(len(samples), offset)])
        size = np.maximum(np.linalg.norm(fields, axis=0), 1e-300)
        axes = np.einsum("an,aij->nij", fields / size, np.stack([X, Y, Z]))
        half = (np.pi * size * step)[:, None, None]
        steps = np.cos(half) * np.eye(2) - 1j * np.sin(half) * axes
        while len(steps) > 1:
            odd = steps[len(steps) // 2 * 2 :]
            steps = np.concatenate([steps[1::2] @ steps[: len(steps) // 2 * 2 : 2], odd])
        begin, end = (360 * offset * step * (time + track.delay) for time in (play.start, play.end))
        total = rotation(-end % 720, None) @ steps[0] @ rotation(begin % 720, None) @ total
    return total
