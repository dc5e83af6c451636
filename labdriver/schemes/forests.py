"""Any factors on a sparse graph of couplings, without a linear program.

Over a time M, let each qubit's sign follow a square wave of period 2M. Two waves that lag by d
give their coupling the factor M - 2d. On a tree every lag can be chosen freely, so a tree takes
only as long as its largest factor, which is optimal. Other graphs are cut into forests, played one
after another, and the trees of a forest are decoupled from each other with Hadamard rows.

The graph's vertices are sign rows, and a forest uses one row of each qubit. The terms on its other
two rows are removed by turning the qubit about the axis in use, again by Hadamard rows.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise, product
from math import ceil, lcm, log10

import networkx as nx
import numpy as np

from labdriver.schemes.demands import Demands
from labdriver.schemes.draft import Draft
from labdriver.schemes.frames import Codes, Product, to_codes
from labdriver.schemes.selection import tie_rows
from labdriver.schemes.universal import universal_cycle

Edge = tuple[int, int]

# A denser graph needs too many forests.
_MOST_PAIRS_EACH = 4
# Of qubits times couplings. A scheme has some ten times as many letters.
_LARGEST = 8_000_000
# For the axes x, y and z, a frame that negates it and the one that keeps it.
_NEGATING, _KEEPING = to_codes(["YXX", "XYZ"])
_DIGITS = 11


def forest_draft(demands: Demands) -> Draft | None:
    """The scheme for a sparse system, or None for any other."""
    count = demands.qubits
    couplings = [(term[0][0], term[1][0]) for term in demands.terms if len(term) == 2]
    if len(set(couplings)) > _MOST_PAIRS_EACH * count or count * len(couplings) > _LARGEST:
        return None
    # A local term is a coupling to the row of +1. If they are all to be removed, Hadamard rows
    # with zero sum do that.
    plus, unit = 3 * count, _unit(demands.factors)
    asked = list(zip(demands.rows.tolist(), demands.factors, strict=True))
    keeps_local = any(factor for (_, b), factor in asked if b == plus)
    factors = {(a, b): round(f / unit) for (a, b), f in asked if b != plus or keeps_local}
    is_general = demands.model == "general"
    turns = _apart(range(count), couplings, True) if is_general else np.zeros((count, 1), np.uint8)
    forests = _quickest_forests(factors, plus)
    blocks: list[Codes] = []
    weights: list[Fraction] = []
    for forest in forests:
        chosen = {row // 3: row for edge in forest for row in edge}
        rows = [*(chosen.get(qubit, 3 * qubit + 2) for qubit in range(count)), plus]
        active = set(rows)
        among = [(a // 3, b // 3) for a, b in factors if {a, b} <= active]
        wanted = {(a // 3, b // 3): factors[a, b] for a, b in forest}
        trees, waves, lengths = _waves(wanted, count + 1)
        apart = _apart(trees, among, demands.has_local and not keeps_local)
        axes = np.array(rows[:count])[:, None] % 3
        repeats = list(product(turns.T, apart.T))
        for number, (turn, column) in enumerate(repeats):
            way = (-1) ** number  # Going back the way it came saves pulses.
            flips = waves[:, ::way] ^ column[:, None]
            flips = flips[:count] ^ flips[count] if keeps_local else flips[:count]
            blocks.append(flips * _NEGATING[axes] ^ turn[:, None] * _KEEPING[axes])
            weights += [unit * length / (2 * len(repeats)) for length in lengths[::way]]
    name = f"square waves on {len(forests)} forest{'s' * (len(forests) != 1)} of couplings"
    return Draft(np.hstack(blocks), tuple(weights), name).merged()


def _quickest_forests(factors: dict[Edge, int], plus: int) -> list[list[Edge]]:
    wanted = [edge for edge, factor in factors.items() if factor]
    # Strongest first leaves short forests for last. By distance finds the rows of a lattice.
    orders = (
        sorted(wanted, key=lambda edge: -abs(factors[edge])),
        sorted(wanted, key=lambda e: (e[1] == plus, e[1] // 3 - e[0] // 3, (e[1] - e[0]) % 3)),
    )
    return min(
        (_forests(order, list(factors), plus + 1) for order in orders),
        key=lambda forests: sum(max(abs(factors[edge]) for edge in part) for part in forests),
    )


def _unit(factors: Sequence[Fraction]) -> Fraction:
    """What the factors are whole multiples of: exactly if that is coarse enough, else rounded."""
    finest = Fraction(10) ** (ceil(log10(max(map(abs, factors)))) - _DIGITS)
    return max(Fraction(1, lcm(*(factor.denominator for factor in factors))), finest)


def _forests(wanted: list[Edge], edges: list[Edge], rows: int) -> list[list[Edge]]:
    """Split `wanted` greedily into forests such that no other edge joins two rows of a tree."""
    forests = []
    while wanted:
        trees = nx.utils.UnionFind(range(rows))
        between: list[Counter[int]] = [Counter() for _ in range(rows)]
        chosen: dict[int, int] = {}
        for a, b in edges:
            between[a][b] = between[b][a] = 1
        forest, later = [], []
        for edge in wanted:
            a, b = trees[edge[0]], trees[edge[1]]
            if between[a][b] != 1 or any(chosen.get(row // 3, row) != row for row in edge):
                later.append(edge)
                continue
            forest.append(edge)
            chosen |= {row // 3: row for row in edge}
            trees.union(a, b)
            root, joined = (a, b) if trees[a] == a else (b, a)
            del between[root][joined], between[joined][root]
            for other, count in between[joined].items():
                del between[other][joined]
                between[other][root] = between[root][other] = between[root][other] + count
        forests.append(forest)
        wanted = later
    return forests


def _waves(factors: dict[Edge, int], qubits: int) -> tuple[list[int], Codes, list[int]]:
    """Each qubit's tree, and the frames and lengths, in half units, that give these factors."""
    longest = max(map(abs, factors.values()))
    graph = nx.empty_graph(qubits)
    graph.add_edges_from(factors)
    trees, phases = [0] * qubits, [0] * qubits
    for tree, members in enumerate(nx.connected_components(graph)):
        trees[min(members)] = tree
        for parent, child in nx.bfs_edges(graph, min(members)):
            lag = longest - factors[min(parent, child), max(parent, child)]
            trees[child], phases[child] = tree, phases[parent] + lag
    cuts = sorted({0, 2 * longest, *(phase % (2 * longest) for phase in phases)})
    waves = (np.array(cuts[:-1]) - np.array(phases)[:, None]) // (2 * longest) % 2
    return trees, waves.astype(np.uint8), [end - start for start, end in pairwise(cuts)]


def _apart(trees: Sequence[int], edges: list[Edge], zero_sum: bool) -> Codes:
    """A Hadamard row for each qubit: the same within a tree, and orthogonal between neighbours."""
    pairs = sorted({(trees[a], trees[b]) for a, b in edges if trees[a] != trees[b]})
    terms: tuple[Product, ...] = tuple(((a, "z"), (b, "z")) for a, b in pairs)
    colours = Demands(max(trees) + 1, terms, (Fraction(0),) * len(terms)).colours()
    labels = [f"colour{colour}" for colour in range(max(colours) + 1)]
    cycle = universal_cycle(labels, "zz", tie_rows(labels, "zz", {}, not zero_sum))
    return cycle.with_rows([colours[tree] for tree in trees]).codes
