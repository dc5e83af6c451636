import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import expm_multiply

from labdriver.spins import kernels, modes, operators, product, waits
from labdriver.spins.cache import SHARED
from labdriver.spins.network import Network
from labdriver.spins.simulate import evolve, propagator
from labdriver.spins.system import Qubit, SpinSystem
from labdriver.spins.terms import Term
from labdriver.spins.timeline import Delay, Kick, Rotation
from tests.support.reference import SIGMA, Physics, dense_unitary, dense_values
from tests.support.spins import crotonic, error, random_kick, random_system, some_terms

STARTS = ["ground", "thermal"]


def kicked(rng, system, *durations):
    return tuple(e for time in durations for e in (random_kick(rng, system), Delay(time)))


def sparse_hamiltonian(system):
    total = 0
    for term, hertz in system.terms.items():
        matrix, axes = scipy.sparse.csr_array([[2 * np.pi * hertz]]), dict(term.factors)
        for name in system.names:
            factor = SIGMA[axes[name]] / 2 if name in axes else np.eye(2)
            matrix = scipy.sparse.kron(matrix, scipy.sparse.csr_array(factor), "csr")
        total = total + matrix
    return total


@pytest.mark.parametrize("initial", STARTS)
@pytest.mark.parametrize("relaxing", [False, True])
@pytest.mark.parametrize(("axes", "flip_flop"), [("z", False), ("z", True), ("xyz", False)])
def test_long_waits_are_exact(axes, flip_flop, relaxing, initial):
    rng = np.random.default_rng(1)
    system = random_system(rng, 3, axes, 5000, relaxing, initial)
    assert error(system, kicked(rng, system, 0.003, 0.4), flip_flop) < 1e-10


@pytest.mark.parametrize("initial", STARTS)
@pytest.mark.parametrize(("axes", "flip_flop"), [("z", True), ("xyz", False)])
def test_short_relaxing_waits_are_taken_in_steps(axes, flip_flop, initial):
    rng = np.random.default_rng(2)
    system = random_system(rng, 4, axes, 2000, True, initial)
    assert error(system, kicked(rng, system, 0.002, 0.001), flip_flop) < 1e-7


@pytest.mark.parametrize("relaxing", [False, True])
def test_flip_flop_and_transverse_terms_have_no_common_frame(relaxing):
    rng = np.random.default_rng(3)
    system = random_system(rng, 2, "xyz", 3000, relaxing)
    assert error(system, kicked(rng, system, 0.001, 0.002), True) < 1e-6


def test_flip_flop_is_only_between_like_spins():
    coupling = Term.parse("A.z*B.z")
    timeline = (Kick({"A": Rotation(180, 0)}), Delay(0.005))
    for species, flip_flop, z in (("1H", True, 1), ("13C", True, -1), ("1H", False, -1)):
        qubits = (Qubit("A", "1H"), Qubit("B", species))
        system = SpinSystem(qubits, {coupling: 100.0}, scalar=frozenset([coupling]))
        state = evolve(system, timeline, flip_flop=flip_flop)
        assert state.expect(Term.parse("A.z")) == pytest.approx(z)


@pytest.mark.parametrize("initial", STARTS)
def test_equivalent_spins_relax_right(initial):
    rng = np.random.default_rng(4)
    qubits = tuple(Qubit(name, "1H", 50.0, t1=1.0) for name in "ABC")
    terms = {Term(((a, "z"), (b, "z"))): 10.0 for a, b in itertools.combinations("ABC", 2)}
    system = SpinSystem(qubits, terms, initial=initial, scalar=frozenset(terms))
    assert error(system, kicked(rng, system, 0.7, 0.5), True) < 1e-7


def test_some_qubits_relax_and_others_do_not():
    rng = np.random.default_rng(5)
    system = random_system(rng, 3, initial="thermal")
    a, b, c = system.qubits
    system = replace(system, qubits=(replace(a, t1=0.01), replace(b, t2=0.02), c))
    assert error(system, kicked(rng, system, 0.01, 0.02)) < 1e-12


@pytest.mark.parametrize("initial", STARTS)
def test_leaving_out_non_secular_terms_errs_as_stated(monkeypatch, initial):
    monkeypatch.setattr(modes, "_SMALL_ORDER", 0)
    SHARED.clear()
    rng, system = np.random.default_rng(6), crotonic(4, relaxing=True, initial=initial)
    found = error(system, kicked(rng, system, 0.05, 1.0), True)
    SHARED.clear()
    assert 1e-9 < found < 3 * modes.NEGLIGIBLE


def test_a_wait_can_replace_the_hamiltonian():
    rng = np.random.default_rng(7)
    system = random_system(rng, 3, "z", 5000)
    other = {Term.parse("q0.x*q2.y"): 80.0, Term.parse("q1.z"): 30.0}
    alone = (random_kick(rng, system), Delay(0.004, other))
    assert error(system, alone, True) < 1e-12
    assert error(system, (*alone, Delay(0.003), Delay(0.001, {})), True) < 1e-12


def test_groups_that_do_not_interact_are_put_back_in_order():
    rng = np.random.default_rng(8)
    terms = {Term.parse("q0.x*q2.y"): 80.0, Term.parse("q3.z*q1.z"): 30.0}
    for initial in STARTS:
        system = replace(random_system(rng, 5, initial=initial), terms=terms, scalar=frozenset())
        timeline = kicked(rng, system, 0.004)
        assert error(system, timeline) < 1e-12
        assert propagator(system, timeline) == pytest.approx(dense_unitary(system, timeline))


def test_the_spectrum_of_a_large_system_is_found_in_blocks():
    rng = np.random.default_rng(9)
    system = random_system(rng, 9, "z", 1000)
    system = replace(system, terms=dict(list(system.terms.items())[::3]))
    system = replace(system, scalar=system.scalar & set(system.terms))
    static = waits.Static(Network(system, True).group(np.arange(9)), 0, np.zeros(9))
    states = rng.normal(size=(2, 1024)).view(complex)
    exponent = scipy.sparse.csr_array(-0.01j * operators.dense(static.hamiltonian[None])[0])
    found = static.spectrum.evolver()(states, 0.01)
    assert found == pytest.approx(expm_multiply(exponent, states.T).T, abs=1e-9)


@pytest.mark.parametrize(("n", "share"), [(9, 3), (12, 10)])
def test_chebyshev_series_agrees_with_scipy(n, share):
    rng = np.random.default_rng(n)
    system = random_system(rng, n, "xyz")
    kept = {term: hertz for term, hertz in system.terms.items() if rng.random() < 1 / share}
    system = replace(system, terms=kept)
    (part,) = evolve(system, (Delay(0.004),)).members[0].parts
    wanted = expm_multiply(-0.004j * sparse_hamiltonian(system), np.eye(1, 2**n)[0])
    assert np.linalg.norm(part.states[0] - wanted) < 1e-9


def test_a_long_chebyshev_series_keeps_its_accuracy():
    rng = np.random.default_rng(10)
    system = random_system(rng, 4, "xyz")
    static = waits.Static(Network(system, False).group(np.arange(4)), 0, np.zeros(4))
    found = waits.chebyshev_evolver(static, 16)(np.eye(16, dtype=complex), 1.0).T
    assert found == pytest.approx(dense_unitary(system, (Delay(1.0),)), abs=1e-9)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_compiled_product_agrees_with_the_matrix(monkeypatch, threads):
    monkeypatch.setattr(kernels, "THREADS", threads)
    rng = np.random.default_rng(11)
    system = random_system(rng, 8, "xyz")
    states = rng.normal(size=(100, 512)).view(complex)
    found = product.Product(Network(system, False).terms[0].matrix(np.arange(8)))(states)
    assert np.abs(found - states @ Physics(system, False).always.T).max() < 1e-9


@pytest.mark.parametrize("terms", [2, 33, 70])
def test_the_compiled_series_does_not_depend_on_its_threads(monkeypatch, terms):
    rng = np.random.default_rng(terms)
    system = random_system(rng, 7, "xyz", strength=0.02)
    states, series = rng.normal(size=(201, 256)).view(complex), rng.normal(size=terms) * (1 + 2j)
    summed = product.Product(Network(system, False).terms[0].matrix(np.arange(7))).chebyshev
    levels, vectors = np.linalg.eigh(Physics(system, False).always)
    matrix = (vectors * np.polynomial.chebyshev.chebval(levels / 2, series)) @ vectors.conj().T
    monkeypatch.setattr(kernels, "THREADS", 1)
    alone = summed(states, series)
    assert np.abs(alone - states @ matrix.T).max() < 1e-10
    monkeypatch.setattr(kernels, "THREADS", 3)
    assert (summed(states, series) == alone).all()


def test_seven_relaxing_spins_return_to_equilibrium():
    rng, system = np.random.default_rng(12), crotonic(7, relaxing=True, initial="thermal")
    state = evolve(system, kicked(rng, system, 1000.0), flip_flop=True)
    terms = some_terms(system, 5)
    still = dense_values(crotonic(7, initial="thermal"), (), terms)
    assert [state.expect(term) for term in terms] == pytest.approx(still, abs=1e-4)
