import pickle
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from scipy.optimize import linprog

from labdriver.errors import InputError
from labdriver.schemes import columns
from labdriver.schemes.demands import Demands
from labdriver.schemes.design import design, make_scheme, uses_shortest
from labdriver.schemes.forests import forest_draft
from labdriver.schemes.frames import to_frames
from labdriver.schemes.goals import tailored_goal
from labdriver.schemes.request import Request
from labdriver.schemes.scheme import Scheme
from labdriver.schemes.solvers import interior_point, least_time
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from tests.support.checker import SIGN, factor
from tests.support.spins import crotonic

DECOUPLE = Request("decouple", method="tailored")
REVERSE = Request("reverse", method="tailored")


def graph(edges, model="zz", local=False):
    """Every term of the model on these edges, at 10 Hz."""
    axes, edges = "z" if model == "zz" else "xyz", list(edges)
    names = [f"q{i}" for i in range(np.max(edges) + 1)]
    terms = [f"q{i}.{a}*q{j}.{b}" for i, j in edges for a, b in product(axes, repeat=2)]
    terms += [f"{name}.{a}" for name in names for a in axes if local]
    return SpinSystem(tuple(map(Qubit, names)), {Term.parse(t): 10.0 for t in terms}, model)


def complete(n, model="zz", local=False):
    return graph(combinations(range(n), 2), model, local)


def lattice(side):
    across = [(i, i + 1) for i in range(side**2) if (i + 1) % side]
    return across + [(i, i + side) for i in range(side**2 - side)]


def select(*terms, **options):
    return Request("select", tuple(map(Term.parse, terms)), method="tailored", **options)


def random_target(system, seed=0):
    rng = np.random.default_rng(seed)
    return Request("engineer", target={t: f * rng.uniform(-1, 1) for t, f in system.terms.items()})


def assert_reaches(scheme, system, request):
    for term, coefficient in system.terms.items():
        wanted = request.target.get(term, 0) / coefficient + (term in request.terms)
        assert float(factor(scheme, term)) == pytest.approx(wanted, abs=1e-10)
    assert scheme.lower_bound <= float(scheme.overhead)


def brute_force(system, request):
    """The least time over every column of frames."""
    frames = np.array(
        list(product("IX" if system.model == "zz" else "IXYZ", repeat=len(system.names)))
    )
    signs = {
        (name, axis): np.array([SIGN[frame, axis] for frame in frames[:, i]])
        for i, name in enumerate(system.names)
        for axis in "xyz"
    }
    matrix = [np.prod([signs[row] for row in term.factors], axis=0) for term in system.terms]
    target = [request.target.get(term, 0) / f for term, f in system.terms.items()]
    return linprog(np.ones(len(frames)), A_eq=matrix, b_eq=target).fun


@pytest.mark.parametrize(("model", "intervals"), [("zz", 4), ("general", 16)])
@pytest.mark.parametrize("edges", [[(0, 1)], list(pairwise(range(31))), lattice(6)])
def test_chains_and_lattices_decouple_in_constant_length(edges, model, intervals):
    system = graph(edges, model, local=True)
    scheme = design(DECOUPLE, system)
    assert scheme.intervals == intervals
    assert all(factor(scheme, term) == 0 for term in system.terms)


def test_a_triangular_lattice_takes_three_colours():
    edges = lattice(7) + [(i, i + 8) for i in range(42) if (i + 1) % 7]
    system = graph(np.random.default_rng(0).permutation(49)[np.array(edges)])
    scheme = design(DECOUPLE, system)
    assert (scheme.intervals, len(set(scheme.frames))) == (4, 3)
    assert all(factor(scheme, term) == 0 for term in system.terms)


def test_a_threshold_reports_what_it_leaves():
    system = crotonic(4)
    assert design(DECOUPLE, system).intervals == 8
    scheme = design(replace(DECOUPLE, threshold=10), system)
    assert scheme.intervals == 4
    assert (factor(scheme, "C1.z*C3.z"), scheme.certificate.wanted("C1.z*C3.z")) == (1, 0)
    assert scheme.certificate.summary() == [
        "removed: all 3 couplings above the threshold",
        "removed: all 4 local terms",
        "left by the threshold (3 ignored): C2.z*C4.z 1.6 Hz, C1.z*C3.z 1.4 Hz",
    ]


def test_a_selected_term_is_kept_even_below_the_threshold():
    assert factor(design(select("C1.z*C3.z", threshold=10), crotonic(4)), "C1.z*C3.z") == 1


@pytest.mark.parametrize(
    ("model", "n", "time"),
    [("zz", n, time) for n, time in {4: 3, 5: 5, 8: 7, 12: 11}.items()]
    + [("general", n, time) for n, time in {2: 3, 3: Fraction(27, 5), 4: 9, 5: 15}.items()],
)
def test_optimal_reversal_is_exact(model, n, time):
    system = complete(n, model)
    scheme = design(REVERSE, system)
    assert scheme.overhead == time
    assert scheme.lower_bound == pytest.approx(float(time), abs=1e-6)
    assert all(factor(scheme, term) == -1 for term in system.terms)
    assert scheme.certificate.residual == 0


def test_crotonic_acid_gates_at_once():
    system, second = crotonic(4), 1.0
    neighbours = [Term.parse(f"C{i}.z*C{i + 1}.z") for i in (1, 2, 3)]
    request = Request("engineer", target=dict.fromkeys(neighbours, 1 / (2 * second)))
    scheme = design(request, system)
    assert_reaches(scheme, system, request)
    assert all(factor(scheme, f"{name}.z") == 0 for name in system.names)
    assert float(scheme.overhead) == pytest.approx(19.193e-3, abs=1e-6)
    assert scheme.certificate.residual == 0
    assert scheme.certificate.summary()[0].startswith("rescaled: C1.z*C2.z × 0.006906, ")
    one_at_a_time = sum(1 / (2 * system.terms[term]) for term in neighbours)
    assert one_at_a_time == pytest.approx(26.099e-3, abs=1e-6)


@pytest.mark.parametrize(("model", "n"), [("zz", 2), ("zz", 5), ("zz", 9), ("general", 3)])
@pytest.mark.parametrize("density", [0.2, 1])
def test_random_targets_take_the_least_time(model, n, density):
    system = complete(n, model, local=True)
    terms = list(random_target(system, n).target.items())
    request = Request("engineer", target=dict(terms[: max(1, int(density * len(terms)))]))
    scheme = design(request, system)
    assert_reaches(scheme, system, request)
    least = brute_force(system, request)
    assert (float(scheme.overhead), scheme.lower_bound) == pytest.approx((least, least), abs=1e-7)


@pytest.mark.parametrize(
    ("model", "n", "gap"), [("zz", 14, 1e-6), ("general", 7, 1e-6), ("zz", 16, 1e-6)]
)
def test_column_generation_comes_near_its_lower_bound(model, n, gap):
    system = complete(n, model)
    request = random_target(system)
    scheme = design(request, system)
    assert "column generation" in scheme.construction
    assert_reaches(scheme, system, request)
    assert float(scheme.overhead) <= scheme.lower_bound * (1 + gap)
    assert 0 < scheme.certificate.residual < 1e-10
    assert scheme.certificate.summary()[-1].startswith("no factor misses its target by more than")


def test_columns_found_by_local_search_come_near_the_optimum(monkeypatch):
    monkeypatch.setattr(columns, "_ALL_PRICED", 0)
    system = complete(13)
    request = random_target(system, 1)
    scheme, least = design(request, system), brute_force(system, request)
    assert_reaches(scheme, system, request)
    assert 0.8 * least < scheme.lower_bound <= least <= float(scheme.overhead) + 1e-7 < 1.02 * least


def test_without_good_columns_the_terms_are_selected_one_at_a_time(monkeypatch):
    monkeypatch.setattr(
        columns.Columns, "generate", lambda self, seeds: (seeds, self._demands.target)
    )
    system = graph(pairwise(range(14)), local=True)
    request = random_target(system)
    scheme = design(request, system)
    assert_reaches(scheme, system, request)
    assert scheme.overhead <= sum(abs(f) / 10 for f in request.target.values())


@pytest.mark.parametrize("n", [13, 24])
def test_large_reversals_are_no_longer_than_the_universal_scheme(n):
    system = complete(n)
    scheme = design(REVERSE, system)
    universal = make_scheme("reverse", n, ignore_local=True)
    assert n - 1 <= scheme.lower_bound + 1e-9 <= scheme.overhead + 1e-8 <= universal.overhead + 1e-7
    assert all(float(factor(scheme, term)) == pytest.approx(-1) for term in system.terms)


def test_the_interior_point_method_agrees_with_highs():
    rng = np.random.default_rng(0)
    matrix, target = rng.choice(np.int8([-1, 1]), (30, 200)), rng.uniform(-1, 1, 30)
    weights, slack, prices = interior_point(matrix, target, 1e3, 1e-10)
    expected = linprog(np.ones(200), A_eq=matrix, b_eq=target).fun
    assert (weights.sum(), prices @ target) == pytest.approx((expected, expected), abs=1e-7)
    assert np.abs(slack).max() < 1e-9
    assert least_time(np.ones((150, 160), np.int8), np.linspace(-1, 1, 150)) is None


@pytest.mark.parametrize(
    ("system", "time"),
    [(complete(3), 2), (complete(30), 2), (graph(lattice(6), "general", local=True), 1)],
    ids=["three", "thirty", "lattice"],
)
def test_overlapping_pairs(system, time):
    request = select("q0.z*q1.z", "q1.z*q2.z")
    scheme = design(request, system)
    assert_reaches(scheme, system, request)
    assert scheme.overhead == scheme.lower_bound == time


def test_large_lattices_fold_into_small_programs():
    system = graph(lattice(30))
    assert design(REVERSE, system).weights == (1,)
    rows = select(*(f"q{i}.z*q{j}.z" for i, j in lattice(30) if j == i + 1))
    scheme = design(rows, system)
    assert (scheme.intervals, scheme.overhead, scheme.lower_bound) == (4, 1, 1)
    assert (factor(scheme, "q31.z*q32.z"), factor(scheme, "q31.z*q61.z")) == (1, 0)


def test_tailored_pairs_keep_what_the_system_has():
    system = graph([(0, 1), (1, 2), (2, 3)], "general")
    scheme = design(replace(select(), pairs=(("q0", "q1"), ("q2", "q3"))), system)
    for term in system.terms:
        assert factor(scheme, term) == (set(term.qubits) != {"q1", "q2"})


@pytest.mark.parametrize("shortest", [0.015, 0.05, 0.7])
@pytest.mark.parametrize("symmetric", [False, True])
def test_intervals_are_long_enough_for_the_pulses(shortest, symmetric):
    system = complete(5, local=True)
    request = replace(random_target(system, 3), symmetric=symmetric)
    free, scheme = design(request, system), design(request, system, shortest=shortest)
    assert min(free.weights) < shortest <= min(scheme.weights)
    assert_reaches(scheme, system, request)
    assert scheme.lower_bound == pytest.approx(float(free.overhead))
    assert pickle.loads(pickle.dumps(scheme)) == scheme


def test_a_selection_is_lengthened_exactly():
    scheme = design(select("q0.z*q1.z"), complete(4), shortest=0.5)
    assert min(scheme.weights) >= 0.5
    assert scheme.certificate.residual == 0


def test_which_requests_depend_on_the_pulses():
    assert all(map(uses_shortest, (REVERSE, select("q0.z"), Request("engineer"))))
    assert not any(map(uses_shortest, (DECOUPLE, Request("reverse"), Request("free"))))


def test_a_target_of_zeros_decouples():
    system = complete(2, local=True)
    request = Request("engineer", target={Term.parse("q0.z"): 0.0}, ignore_local=True)
    scheme = design(request, system, shortest=0.3)
    assert factor(scheme, "q0.z") == factor(scheme, "q0.z*q1.z") == 0
    assert min(scheme.weights) >= 0.3


def test_a_system_without_terms():
    assert design(REVERSE, SpinSystem((Qubit("A"), Qubit("B")))).overhead == 1


@pytest.mark.parametrize(
    ("asked", "key", "message"),
    [
        (
            Request("engineer", target={Term.parse("q0.z*q2.z"): 1.0}),
            ("target", "q0.z*q2.z"),
            r"no term 'q0.z\*q2.z'",
        ),
        (
            Request("engineer", target={Term.parse("q0.z*q1.z"): np.inf}),
            ("target", "q0.z*q1.z"),
            "finite",
        ),
        (Request("engineer"), ("target",), "needs a target"),
        (select("q0.x*q1.x"), ("terms", 0), r"no term 'q0.x\*q1.x'"),
        (select("q0.z*q1.z", "q1.z"), ("terms", 1), "no term 'q1.z'"),
        (select(pairs=(("q0", "q2"),)), ("pairs", 0), "no coupling between q0 and q2"),
        (Request("decouple", threshold=1), ("threshold",), "tailored"),
        (replace(DECOUPLE, threshold=-1), ("threshold",), "0 Hz or more"),
    ],
)
def test_impossible_requests(asked, key, message):
    with pytest.raises(InputError, match=message) as caught:
        design(asked, graph([(0, 1), (1, 2)]))
    assert caught.value.problems[0].key == key


def test_a_program_that_is_too_large_is_refused():
    system = complete(60)
    with pytest.raises(InputError, match="limit is 1500"):
        design(random_target(system), system)


@pytest.mark.parametrize(("edges", "most"), [(list(pairwise(range(200))), 1), (lattice(11), 2)])
def test_any_target_on_a_large_sparse_graph(edges, most):
    system = graph(edges)
    request = random_target(system)
    scheme = design(request, system)
    weights, sz = np.array(scheme.weights, float), scheme.sz
    for term, wanted in request.target.items():
        signs = sz[[system.index[qubit] for qubit in term.qubits]].prod(axis=0)
        assert 10 * signs @ weights == pytest.approx(wanted, abs=1e-9)
    assert np.abs(sz @ weights).max() < 1e-12
    largest = max(map(abs, request.target.values())) / 10
    assert scheme.overhead <= most * largest * (1 + 1e-9)
    assert scheme.pulse_count < 12 * most * len(system.names)


def test_a_target_computed_in_floating_point_has_one_factor():
    chain, rng = graph(pairwise(range(200)), "general"), np.random.default_rng(0)
    system = replace(chain, terms={term: rng.uniform(20, 100) for term in chain.terms})
    target = {term: -0.3 * coefficient for term, coefficient in system.terms.items()}
    scheme = design(Request("engineer", target=target), system)
    assert (float(scheme.overhead), scheme.intervals) == (pytest.approx(0.9), 3)


def test_a_threshold_above_every_coupling_leaves_one_colour():
    scheme = design(replace(REVERSE, threshold=20), complete(3))
    assert scheme.frames == ("I",) * 3
    assert scheme.construction.endswith("on 1 colour")


def test_a_few_qubits_bound_the_time_of_a_long_chain():
    chain = graph(pairwise(range(200)), "general")
    terms = {t: f for t, f in chain.terms.items() if t.factors[0][1] == t.factors[1][1]}
    scheme = design(REVERSE, replace(chain, terms=terms | {Term.parse("q7.z"): 5.0}))
    assert scheme.overhead == 3
    assert scheme.lower_bound == pytest.approx(3)


def test_a_tailored_selection_can_prefer_pulses():
    system = complete(23, "general")
    plain, sparse = (design(select("q0.z*q1.x", prefer=p), system) for p in ("intervals", "pulses"))
    assert plain.overhead == sparse.overhead == 1
    assert plain.intervals < sparse.intervals
    assert plain.pulse_count > sparse.pulse_count


@pytest.mark.parametrize(("model", "local"), [("zz", True), ("general", False), ("general", True)])
def test_square_waves_reach_any_target(model, local):
    system = graph([(0, 1), (1, 2), (0, 2), (2, 3)], model, local)
    request = random_target(system)
    draft = forest_draft(Demands.of(system.names, tailored_goal(request, system, {}), "intervals"))
    scheme = Scheme(system.names, to_frames(draft.codes), draft.weights, lower_bound=0)
    assert_reaches(scheme, system, request)


@pytest.mark.parametrize("shortest", [0.01, 0.0003])
def test_short_intervals_leave_room_for_neighbouring_steps(shortest):
    system = complete(3)
    request = Request("engineer", target=dict(zip(system.terms, (10, 0, 0.02), strict=True)))
    scheme = design(request, system, shortest=shortest)
    assert_reaches(scheme, system, request)
    assert shortest <= min(scheme.weights) < 3 * shortest
    assert min(scheme.weights[0], scheme.weights[-1]) >= 3 * shortest
