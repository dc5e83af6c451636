"""Any factors on a sparse graph of zz couplings, without a linear program.

Over a time M, let each qubit's sign follow a square wave of period 2M. Two waves that lag by d
give their coupling the factor M - 2d. On a tree every lag can be chosen freely, so a tree takes
only as long as its largest factor, which is optimal. Other graphs are cut into forests, played one
after another, and the trees of a forest are decoupled from each other with Hadamard rows.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from math import ceil, lcm, log10

import networkx as nx
import numpy as np

from labdriver.schemes.demands import Demands
from labdriver.schemes.draft import Draft
from labdriver.schemes.frames import Codes
from labdriver.schemes.selection import tie_rows
from labdriver.schemes.universal import universal_cycle

Edge = tuple[int, int]

# A forest has an interval for each qubit, and a denser graph needs too many forests.
_MOST_QUBITS = 2000
_MOST_COUPLINGS_EACH = 4
_DIGITS = 11


def forest_draft(demands: Demands) -> Draft | None:
    """The scheme for a sparse zz system, or None for any other."""
    couplings = sum(len(term) == 2 for term in demands.terms)
    is_sparse = couplings <= _MOST_COUPLINGS_EACH * demands.qubits
    if demands.model != "zz" or demands.qubits > _MOST_QUBITS or not is_sparse:
        return None
    # A local term is a coupling to one more qubit that is never pulsed. If they are all to be
    # removed, Hadamard rows with zero sum do that.
    still, unit = demands.qubits, _unit(demands.factors)
    asked = list(zip(demands.terms, demands.factors, strict=True))
    keeps_local = any(factor for term, factor in asked if len(term) == 1)
    factors = {
        (term[0][0], term[1][0] if len(term) == 2 else still): round(factor / unit)
        for term, factor in asked
        if len(term) == 2 or keeps_local
    }
    wanted = [edge for edge, factor in factors.items() if factor]
    # Strongest first leaves short forests for last. By distance finds the rows of a lattice.
    orders = (
        sorted(wanted, key=lambda edge: -abs(factors[edge])),
        sorted(wanted, key=lambda edge: (edge[1] == still, edge[1] - edge[0])),
    )
    forests = min(
        (_forests(order, list(factors), still + 1) for order in orders),
        key=lambda forests: sum(max(abs(factors[edge]) for edge in part) for part in forests),
    )
    blocks: list[Codes] = []
    weights: list[Fraction] = []
    for forest in forests:
        trees, waves, lengths = _waves({edge: factors[edge] for edge in forest}, still + 1)
        rows = _apart(trees, list(factors), demands.has_local and not keeps_local)
        for number, column in enumerate(rows.T):
            way = (-1) ** number  # Going back the way it came saves pulses.
            blocks.append(waves[:, ::way] ^ column[:, None])
            weights += [unit * length / (2 * rows.shape[1]) for length in lengths[::way]]
    codes = np.hstack(blocks)
    codes = codes[:still] ^ codes[still] if keeps_local else codes[:still]
    name = f"square waves on {len(forests)} forest{'s' * (len(forests) != 1)} of couplings"
    return Draft(codes, tuple(weights), name).merged()


def _unit(factors: Sequence[Fraction]) -> Fraction:
    """What the factors are whole multiples of: exactly if that is coarse enough, else rounded."""
    finest = Fraction(10) ** (ceil(log10(max(map(abs, factors)))) - _DIGITS)
    return max(Fraction(1, lcm(*(factor.denominator for factor in factors))), finest)


def _forests(wanted: list[Edge], edges: list[Edge], qubits: int) -> list[list[Edge]]:
    """Split `wanted` greedily into forests such that no other edge joins two qubits of a tree."""
    forests = []
    while wanted:
        trees = nx.utils.UnionFind(range(qubits))
        between: list[Counter[int]] = [Counter() for _ in range(qubits)]
        for a, b in edges:
            between[a][b] = between[b][a] = 1
        forest, later = [], []
        for edge in wanted:
            a, b = trees[edge[0]], trees[edge[1]]
            if between[a][b] != 1:
                later.append(edge)
                continue
            forest.append(edge)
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


def _apart(trees: list[int], edges: list[Edge], zero_sum: bool) -> Codes:
    """A Hadamard row for each qubit: the same within a tree, and orthogonal between neighbours."""
    pairs = sorted({(trees[a], trees[b]) for a, b in edges if trees[a] != trees[b]})
    terms = tuple(((a, "z"), (b, "z")) for a, b in pairs)
    colours = np.array(Demands(max(trees) + 1, terms, (Fraction(0),) * len(terms)).colours())
    labels = [f"colour{colour}" for colour in range(colours.max() + 1)]
    cycle = universal_cycle(labels, "zz", tie_rows(labels, "zz", {}, not zero_sum))
    return cycle.codes[colours[trees]]
