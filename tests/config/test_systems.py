import pytest

from labdriver.config.load import load_system
from labdriver.config.systems import system_document
from labdriver.errors import InputError
from labdriver.inputs import limits
from labdriver.spins.system import Carrier, Qubit, SpinSystem
from labdriver.spins.terms import Term

T = Term.parse


def test_a_whole_system(write):
    path = write(
        "system.yaml",
        """
        format: 1
        source: a test
        qubits:
          N: {species: N15, offset: −2 kHz, t1: 2 s, t2: 4 s}
          no:
          on: {species: c-13}
        terms: {N.x * no.Y: 3 mHz, on.z: 1e-6}
        J: {N–on: 72.4}
        zz: {no-on: 3 MHz}
        initial: thermal
        """,
    )
    expected = SpinSystem(
        (Qubit("N", "15N", -2000, 2, 4), Qubit("no"), Qubit("on", "13C")),
        {T("N.x*no.y"): 0.003, T("on.z"): 1e-6, T("N.z*on.z"): 72.4, T("no.z*on.z"): 3e6},
        model="general",
        initial="thermal",
        scalar=frozenset({T("N.z*on.z")}),
    )
    assert load_system(path) == expected
    assert load_system(system_document(expected)) == expected


def test_shifts_become_offsets_from_the_carrier():
    system = load_system(
        {
            "spectrometer": "500 MHz",
            "carriers": {"C13": "100 ppm"},
            "qubits": {
                "Ha": {"species": "1H", "shift": 7.26},
                "Hb": {"species": "1H", "offset": "1.26 ppm"},
                "C": {"species": "13C", "shift": "110 ppm"},
                "F": {"species": "19F", "offset": 5},
                "e": {"species": "electron"},
            },
        }
    )
    assert [qubit.offset for qubit in system.qubits] == [1500, -1500, 1257.251, 5, 0]
    assert system.carriers == {
        "1H": Carrier(500e6, 4.26),
        "13C": Carrier(125.7251e6, 100),
        "19F": Carrier(470.470055e6, 0),
    }
    assert load_system(system_document(system)) == system


@pytest.mark.parametrize(
    ("species", "gamma"), [("13C", 10.708), ("19F", 40.078), ("31P", 17.25), ("15N", 4.316)]
)
def test_frequency_ratios_follow_the_gyromagnetic_ratios(species, gamma):
    system = load_system({"spectrometer": "42.577 MHz", "qubits": {"A": {"species": species}}})
    assert system.carriers[species].base == pytest.approx(gamma * 1e6, rel=1e-3)


def test_a_frequency_for_each_species():
    qubits = {"A": {"species": "7Li", "shift": 2}}
    system = load_system({"spectrometer": {"Li7": 2e8}, "carriers": {"7Li": 0}, "qubits": qubits})
    assert system.qubit("A").offset == 400


PROTON = {"species": "1H", "shift": 1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"qubits": {}}, "qubits: this is missing or empty"),
        ({"qubits": [{"A": {}}]}, "with no dashes"),
        ({"qubits": ["A", "A"]}, "qubits[1]: 'A' is given twice"),
        ({"qubits": {"1A": {}}}, "'1A' is not a qubit name"),
        ({"qubits": {"A": {"t1": 1, "t2": 2.1}}}, "A.t2: 2.1 s is more than twice t1"),
        ({"qubits": {"A": {"offset": "3 ms"}}}, "A.offset: '3 ms' is a time"),
        ({"qubits": {"A": {"offset": None}}}, "A.offset: an empty value"),
        ({"qubits": {"A": PROTON}}, "spectrometer: this is missing"),
        ({"qubits": {"A": PROTON}, "spectrometer": 500.13}, "500.13 is below 100 kHz"),
        ({"qubits": {"A": {"shift": 1}}, "spectrometer": 5e8}, "A.species: a shift needs"),
        ({"qubits": {"A": PROTON | {"offset": 1}}, "spectrometer": 5e8}, "give one of the two"),
        ({"qubits": {"A": PROTON, "B": {"species": "1H"}}, "spectrometer": 5e8}, "B has none"),
        ({"qubits": {"A": PROTON}, "spectrometer": 5e8, "carriers": {"13C": 1}}, "no qubit is of"),
        ({"terms": {"A.z*B.z": 1, "B.z*A.z": 1}}, "terms.B.z*A.z: B.z*A.z is given twice"),
        ({"terms": {"A.z*B.z": 1}, "J": {"B-A": 1}}, "J.B-A: A.z*B.z is given twice"),
        ({"J": {"A-B": 1, "B-A": 1}}, "given twice"),
        ({"J": {"A-A": 1}}, "paired with itself"),
        ({"terms": {"A.z*A.x": 1}}, "pairs a qubit with itself"),
        ({"terms": {"A.z*B.z*C.z": 1}}, "has 3 qubits; use one or two"),
        ({"terms": {"a.z": 1}}, "'a' is not a qubit of the system (did you mean 'A'?)"),
        ({"terms": {"A.z": 1e300}}, "use at most 1e+15 Hz"),
        ({"terms": ["A.z"]}, "a list is not a mapping"),
        ({"terms": {"A.x": 1}, "model": "zz"}, "terms.A.x: A.x has an x or y factor"),
        ({"format": 2, "new": 1}, "format: 2 is later than this labdriver reads"),
        ({"qubits": [f"q{i}" for i in range(limits.QUBITS + 1)]}, "the limit is 10,000"),
    ],
)
def test_one_fault_gives_one_message(keys, message):
    with pytest.raises(InputError) as caught:
        load_system({"qubits": ["A", "B", "C"]} | keys)
    (problem,) = caught.value.problems
    assert message in str(problem)
