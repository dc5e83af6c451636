"""The constraints of a tailored scheme, on numbered qubits, and ways to make them fewer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from labdriver.schemes.frames import Codes, Product, Signs, row_pairs, sign_rows
from labdriver.schemes.goal import Goal
from labdriver.schemes.universal import Preference
from labdriver.spins.system import Model

# networkx's DSATUR takes time n², so larger graphs get only its quick strategies.
_LARGEST_DSATUR = 300


@dataclass(frozen=True)
class Demands:
    """Σₐ wₐ · (the sign of `terms[k]` in interval a) = `factors[k]`, for every k.

    Attributes:
        prefer: What to have fewest of, among schemes that take the same time.
    """

    qubits: int
    terms: tuple[Product, ...]
    factors: tuple[Fraction, ...]
    prefer: Preference = "intervals"

    @classmethod
    def of(cls, names: Sequence[str], goal: Goal, prefer: Preference) -> Demands:
        index = {name: i for i, name in enumerate(names)}
        factors = {
            tuple(sorted((index[qubit], axis) for qubit, axis in term.factors)): factor
            for term, factor in goal.factors.items()
            if term not in goal.ignored
        }
        return cls(0, (), (), prefer)._with(len(names), factors)

    def _with(self, qubits: int, factors: dict[Product, Fraction]) -> Demands:
        terms = tuple(sorted(factors))
        return replace(
            self, qubits=qubits, terms=terms, factors=tuple(map(factors.__getitem__, terms))
        )

    @cached_property
    def model(self) -> Model:
        return "zz" if all(axis == "z" for term in self.terms for _, axis in term) else "general"

    @property
    def has_local(self) -> bool:
        return any(len(term) == 1 for term in self.terms)

    @cached_property
    def target(self) -> NDArray[np.float64]:
        return np.array(self.factors, np.float64)

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        return row_pairs(self.terms, self.qubits)

    def signs(self, codes: Codes) -> Signs:
        """The sign of each term (row) in each interval (column)."""
        rows = sign_rows(codes)
        product: Signs = rows[self.rows[:, 0]] * rows[self.rows[:, 1]]
        return product

    def among(self, qubits: Sequence[int]) -> Demands:
        """The demands on terms that act only on `qubits`, which are given in increasing order."""
        number = {qubit: i for i, qubit in enumerate(qubits)}
        factors = {
            tuple((number[qubit], axis) for qubit, axis in term): factor
            for term, factor in zip(self.terms, self.factors, strict=True)
            if all(qubit in number for qubit, _ in term)
        }
        return self._with(len(qubits), factors)

    def cluster(self, size: int) -> Demands:
        """The demands among `size` closely coupled qubits, those of the largest factor first."""
        ends = np.array([(term[0][0], term[-1][0]) for term in self.terms])
        inside = np.zeros(self.qubits, bool)
        inside[ends[np.abs(self.target).argmax()]] = True
        while inside.sum() < size:
            # Each term counts for the qubit at one end if the qubit at the other is inside.
            ties = np.bincount(ends.ravel(), inside[ends[:, ::-1]].ravel(), self.qubits)
            inside[np.where(inside, -1, ties).argmax()] = True
        return self.among(np.flatnonzero(inside).tolist())

    def colours(self) -> list[int]:
        """A colour for each qubit, different for coupled ones. Colour 0 is the most used."""
        import networkx as nx

        graph = nx.empty_graph(self.qubits)
        graph.add_edges_from((term[0][0], term[1][0]) for term in self.terms if len(term) == 2)
        if nx.is_bipartite(graph):
            colouring = nx.bipartite.color(graph) if graph.edges else dict.fromkeys(graph, 0)
        else:
            strategies = ["largest_first", "smallest_last", lambda graph, _: graph]
            strategies += ["DSATUR"] * (self.qubits <= _LARGEST_DSATUR)
            trials = (nx.greedy_color(graph, strategy) for strategy in strategies)
            colouring = min(trials, key=lambda trial: max(trial.values()))
        colours = np.array([colouring[qubit] for qubit in range(self.qubits)])
        rank = np.argsort(np.argsort(-np.bincount(colours), kind="stable"))
        return [int(colour) for colour in rank[colours]]

    def folded(self) -> tuple[list[int], Demands]:
        """Classes of qubits that can share their frames, and the demands on the classes.

        Two qubits can if they are not coupled and their terms ask nothing contradictory. Where all
        factors are equal, as in a reversal, the classes are the colours.
        """
        own: list[list[tuple[Product, Fraction]]] = [[] for _ in range(self.qubits)]
        for term, factor in zip(self.terms, self.factors, strict=True):
            for qubit, _ in term:
                own[qubit].append((term, factor))
        # A qubit without a class yet stands as a negative number of its own. What is recorded for
        # it keeps its neighbours consistent, so that a new class is always open to it.
        label = [-1 - qubit for qubit in range(self.qubits)]
        recorded: dict[Product, Fraction] = {}
        colours, classes = self.colours(), 0
        for qubit in sorted(range(self.qubits), key=colours.__getitem__):
            beside = {label[other] for term, _ in own[qubit] for other, _ in term}
            for label[qubit] in (c for c in range(classes + 1) if c not in beside):
                asked = {tuple(sorted((label[q], a) for q, a in t)): f for t, f in own[qubit]}
                if all(recorded.get(term, factor) == factor for term, factor in asked.items()):
                    break
            recorded |= asked
            classes = max(classes, label[qubit] + 1)
        settled = {term: factor for term, factor in recorded.items() if term[0][0] >= 0}
        return label, self._with(classes, settled)
