"""Time the building and proving of schemes, each beside a reference job in the same run.

    python scripts/benchmark_schemes.py [--with-sampling]

Exits with status 1 if a case misses its target.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations

import networkx as nx
import numpy as np
from scipy.linalg import hadamard
from scipy.optimize import linprog

from labdriver.schemes.design import design, make_scheme
from labdriver.schemes.request import Request
from labdriver.schemes.scheme import Scheme
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term

Job = Callable[[], object]


def seconds(job: Job, repeats: int) -> tuple[float, object]:
    """The best time of a job, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def compare(
    name: str, job: Job, target: float, peer: tuple[str, Job] | None, repeats: int = 3
) -> bool:
    taken, result = seconds(job, repeats)
    print(f"{name}: {taken:.2f} s, target {target:g} s{'' if taken < target else ', MISSED'}")
    if isinstance(result, Scheme):
        bound = "" if result.lower_bound is None else f", lower bound {result.lower_bound:.4g}"
        print(f"    {result.intervals} intervals, overhead {float(result.overhead):.4g}{bound}")
    if peer is not None:
        reference, _ = seconds(peer[1], repeats)
        print(f"    {taken / reference:.2f} times {peer[0]} ({reference:.2f} s)")
    return taken < target


def coupled(qubits: int, edges: Iterable[tuple[int, int]]) -> SpinSystem:
    terms = {Term.parse(f"q{i}.z*q{j}.z"): 100.0 for i, j in edges}
    return SpinSystem(tuple(Qubit(f"q{i}") for i in range(qubits)), terms)


def checked_sylvester_matrix() -> None:
    matrix = hadamard(1024, dtype=float)
    assert (matrix @ matrix.T == 1024 * np.eye(1024)).all()


def python(*arguments: str) -> Job:
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def sampled_program(qubits: int, factors: list[float]) -> None:
    """Three random columns for each coupling, after Bassler, Heinrich and Kliesch."""
    signs = np.random.default_rng(0).choice([-1, 1], (qubits, 3 * len(factors)))
    matrix = [signs[i] * signs[j] for i, j in combinations(range(qubits), 2)]
    result = linprog(np.ones(signs.shape[1]), A_eq=matrix, b_eq=factors, method="highs-ipm")
    print(f"    random columns give overhead {result.fun:.4g}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--with-sampling", action="store_true", help="run the slow reference too")
    with_sampling = parser.parse_args().with_sampling

    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 40))
    dense = coupled(40, combinations(range(40), 2))
    factors = np.random.default_rng(0).uniform(-1, 1, len(dense.terms)).tolist()
    target = {term: 100 * factor for term, factor in zip(dense.terms, factors, strict=True)}
    scipy_matrix = ("SciPy's H(1024) with a check of its rows", checked_sylvester_matrix)
    met = [
        compare("1000 qubits, zz", partial(make_scheme, "decouple", 1000), 1, scipy_matrix),
        compare(
            "341 qubits, general",
            partial(make_scheme, "decouple", 341, model="general"),
            1,
            scipy_matrix,
        ),
        compare(
            "labdriver scheme decouple -n 9",
            python("-m", "labdriver", "scheme", "decouple", "-n", "9"),
            0.5,
            ("starting Python and importing NumPy", python("-c", "import numpy")),
        ),
        compare(
            "1000-qubit lattice, coloured",
            partial(design, Request("decouple", method="tailored"), coupled(1000, grid.edges)),
            2,
            ("networkx's DSATUR colouring alone", partial(nx.greedy_color, grid, "DSATUR")),
        ),
        compare(
            "random zz target, 40 fully coupled qubits",
            partial(design, Request("engineer", target=target), dense),
            60,
            ("HiGHS on random columns", partial(sampled_program, 40, factors))
            if with_sampling
            else None,
            repeats=1,  # The solution is cached.
        ),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
