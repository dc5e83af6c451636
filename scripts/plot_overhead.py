"""Redraw the paper's plot of c against n, where decoupling n general qubits takes 3cn intervals.

python scripts/plot_overhead.py [--out docs/overhead.png] [--qubits 1000]
"""

from __future__ import annotations

import argparse
from itertools import takewhile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from numpy.typing import NDArray

from labdriver.designs.arrays import capacity, useful_lengths
from labdriver.designs.generalized import has_generalized_hadamard

Sizes = list[tuple[int, int]]
"""Pairs of a number of intervals and the qubits that it decouples."""


def constructions(longest: int) -> dict[str, Sizes]:
    sylvester = [(2**r, capacity(2**r)) for r in range(2, longest.bit_length())]
    composed = [
        (4 * index * length, 4 * index * sets)
        for length, sets in sylvester
        for index in range(1, longest // (4 * length) + 1)
        if has_generalized_hadamard(index)
    ]
    ours = takewhile(lambda length: length <= longest, useful_lengths())
    return {
        "Sylvester alone (Appendix A)": sylvester,
        "With GH(4, λ) (Appendix B)": sylvester + composed,
        "labdriver": [(length, capacity(length)) for length in ours],
    }


def overhead(sizes: Sizes, qubits: NDArray[np.int64]) -> NDArray[np.float64]:
    """c for each number of qubits."""
    return np.array([min(m for m, most in sizes if most >= n) / (3 * n) for n in qubits])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("overhead.png"))
    parser.add_argument("--qubits", type=int, default=1000, help="the largest n, 10 or more")
    arguments = parser.parse_args()
    if arguments.qubits < 10:
        parser.error("--qubits must be 10 or more")

    qubits = np.arange(3, arguments.qubits + 1)
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    styles = [("0.75", 3.5), ("tab:orange", 2.2), ("tab:blue", 1.1)]
    for (name, sizes), (colour, width) in zip(
        constructions(8 * arguments.qubits).items(), styles, strict=True
    ):
        c = overhead(sizes, qubits)
        axes.plot(qubits, c, color=colour, linewidth=width, label=name)
        print(f"{name}: from 10 qubits, mean c {c[7:].mean():.3f} and largest {c[7:].max():.3f}")
    axes.set(xscale="log", xlabel="qubits n", ylabel="c = intervals / 3n", ylim=(1, None))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.margins(x=0)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(arguments.out, dpi=110)
    print(f"Wrote {arguments.out}")


if __name__ == "__main__":
    main()
