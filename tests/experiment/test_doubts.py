import pytest

import labdriver
from tests.support.protocols import profile, protocol

PROTONS = {
    "qubits": {name: {"species": "1H", "offset": 1500 * n} for n, name in enumerate("ABC")},
    "J": {"A-B": 8, "B-C": 5},
}


def warnings(step, **keys):
    document = protocol(system=PROTONS, steps=[step], duration=0.06, measure=["A.x"], **keys)
    return "\n".join(labdriver.check(document).warnings)


@pytest.mark.parametrize(
    ("asked", "absent"),
    [({"terms": ["C.z*A.z"]}, "C.z*A.z"), ({"pair": ["A", "C"]}, "A-C")],
)
def test_selecting_what_the_system_lacks_gets_a_warning(asked, absent):
    assert f"selects {absent}, which the system lacks" in warnings({"task": "select", **asked})
    assert not warnings({"task": "select", "pair": ["B", "A"]})


def test_an_idle_pair_in_a_poor_field_gets_a_warning_that_names_the_setting():
    step, poor = {"task": "select", "pair": ["A", "B"]}, {"b0_spread": 3}
    found = warnings(step, instrument="bruker-neo", sample=poor)
    assert "b0_spread on A and B; the profile's corrections.idle_pair" in found
    assert "refocus" not in warnings(step, instrument="bruker-neo")
    pulsed = profile("bruker-neo", corrections__idle_pair=False)
    assert "refocus" not in warnings(step, instrument=pulsed, sample=poor)
