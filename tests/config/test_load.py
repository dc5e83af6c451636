import copy
import json
import pickle
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from labdriver.config.load import load_profile, load_protocol
from labdriver.config.protocol import RotateStep, SchemeStep
from labdriver.errors import InputError
from labdriver.inputs import limits
from labdriver.schemes.request import Request
from labdriver.spins.imperfections import Imperfections
from labdriver.spins.terms import Term

T = Term.parse
BASE = {
    "instrument": "ideal",
    "system": {"qubits": ["A", "B"]},
    "duration": "1 ms",
    "steps": [{"task": "decouple"}],
    "measure": ["A.x"],
}
EVERYTHING = """\
format: 1
description: écho
instrument: ideal
system:
  spectrometer: 500.13 MHz
  qubits:
    A: {species: 13C, shift: 20, t1: 2 s}
    B: {species: 13C, shift: 50 ppm}
  terms: {A.x: 3 Hz}
  J: {A-B: 35 Hz}
prepare: {A: x, B: -y}
duration: 10 µs
robust: [eulerian, knill]
steps:
  - task: decouple
    method: tailored
    threshold: 1 Hz
  - {task: select, terms: [B.z*A.z], cycles: 2, duration: 0, robust: true}
  - {task: select, pair: [A, B], prefer: pulses, symmetric: yes}
  - {task: engineer, target: {A.z*B.z: -10 Hz}, robust: none, ignore_local: true}
  - {task: custom, signs: {z: [+-, [1, -1]], x: [++, +-]}, weights: [1/3, 0.1]}
  - {task: rotate, qubits: B, axis: -y}
  - {task: rotate, angle: 30°, axis: -z}
  - {task: free}
measure: [A.x, A.y*B.z]
sweep:
  angle: [0, 90]
  duration: {start: 1 ms, stop: 20 ms, points: 20}
  cycles: {start: 1, stop: 7, points: 3}
shots: 1e3
seed: 0
sample: {amplitude_error: 3%, noise: 2 Hz, ensemble: 8}
calibrate: nutation
"""


def problems_of(source):
    with pytest.raises(InputError) as caught:
        load_protocol(source)
    return caught.value.problems


def test_every_key(write):
    protocol = load_protocol(write("all.yaml", EVERYTHING))
    custom = Request("custom", frames=("IX", "IY"), weights=(Fraction(1, 3), Fraction(1, 10)))
    assert protocol.steps == (
        SchemeStep(
            Request("decouple", method="tailored", threshold=1, eulerian=True), style="knill"
        ),
        SchemeStep(Request("select", terms=(T("A.z*B.z"),)), 0, 2, "bb1"),
        SchemeStep(
            Request("select", pairs=(("A", "B"),), prefer="pulses", symmetric=True), style="knill"
        ),
        SchemeStep(Request("engineer", target={T("A.z*B.z"): -10}, ignore_local=True)),
        SchemeStep(custom, style="knill"),
        RotateStep(("B",), None, 270, "knill"),
        RotateStep(("A", "B"), -30, None, "knill"),
        SchemeStep(Request("free"), style="knill"),
    )
    assert list(protocol.sweep.items()) == [
        ("angle", (0, 90)),
        ("duration", tuple(float(f"{k}e-3") for k in range(1, 21))),
        ("cycles", (1, 4, 7)),
    ]
    assert {type(cycles) for cycles in protocol.sweep["cycles"]} == {int}
    assert (protocol.name, protocol.duration, protocol.style) == ("all", 1e-5, "knill")
    assert (protocol.shots, protocol.seed, protocol.calibrate) == (1000, 0, "nutation")
    assert protocol.prepare == {"A": "+x", "B": "-y"}
    assert protocol.measure == (T("A.x"), T("A.y*B.z"))
    assert protocol.sample == Imperfections(amplitude_error=0.03, noise=2, ensemble=8)


def test_resolved_and_pickled_protocols_are_equal(write):
    protocol = load_protocol(write("all.yaml", EVERYTHING))
    changed = replace(protocol, duration=0.5, sweep={}, steps=protocol.steps[:5], shots=None)
    for original in (protocol, changed):
        stored = json.dumps(original.resolved(), allow_nan=False)
        assert load_protocol(json.loads(stored)) == original
        assert load_protocol(write("stored.json", stored)) == original
        assert pickle.loads(pickle.dumps(original)) == original


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_protocol_typed_on_windows(write, encoding):
    typed = EVERYTHING.replace("\n", "\r\n").replace(" Hz", "\u00a0Hz").replace("-10", "–10")
    plain = load_protocol(write("all.yaml", EVERYTHING))
    assert load_protocol(write("all.yaml", typed, encoding)) == plain


def test_python_values():
    protocol = load_protocol(
        BASE | {"sweep": {"duration": np.array([1.0, 2]), "cycles": range(1, 3)}}
    )
    assert protocol.sweep == {"duration": (1, 2), "cycles": (1, 2)}


@pytest.fixture
def three_files(write):
    write("parts/j.csv", ";A;B\nA;;72,4\n")
    write("parts/system.yaml", "qubits:\n  A:\n  B: {t1: 1}\nJ: j.csv\n")
    write("parts/rig.yaml", "backend: ideal\nname: mine\n")
    write("signs.csv", "B,1,1\nA,1,-1\n")
    return write(
        "main.yaml",
        """\
        instrument: parts\\rig.yaml
        system: parts/system.yaml
        duration: 1
        steps:
          - {task: custom, signs: signs.csv}
          - task: free
            duration: 2
        measure: A.x
        """,
    )


def test_paths_count_from_the_file_that_names_them(three_files):
    protocol = load_protocol(three_files)
    assert protocol.profile.name == "mine"
    assert protocol.system.terms == {T("A.z*B.z"): 72.4}
    assert protocol.steps[0].request.frames == ("IX", "II")


def test_the_instrument_argument_counts_from_the_working_directory(three_files, monkeypatch):
    parts = three_files.parent / "parts"
    (parts / "rig.yaml").rename(parts / "other.yaml")
    monkeypatch.chdir(parts)
    assert load_protocol(three_files, instrument="other.yaml").profile.name == "mine"
    assert load_protocol(three_files, instrument="ideal").profile == load_profile("ideal")
    with pytest.raises(InputError, match=r"^instrument: 'idael' .*did you mean 'ideal'"):
        load_protocol(three_files, instrument="idael")


def test_problems_of_all_files_are_listed_at_once(three_files, write):
    write("parts/j.csv", ",A,B\nA,,1\nB,2,\n")
    write("parts/system.yaml", "qubits:\n  A:\n  B: {t1: 1 Hz}\nJ: j.csv\nJ: k.csv\n")
    write("parts/rig.yaml", "backend: ideal\nname: mine\ncolour: red\n")
    text = three_files.read_text().replace("duration: 2", "duration: -2").replace("A.x", "C.x")
    three_files.write_text(text + "shot: 5\n")
    found = [
        (p.file.replace("\\", "/").split("/")[-1], p.line, p.key) for p in problems_of(three_files)
    ]
    assert found == [
        ("main.yaml", 7, ("steps", 1, "duration")),
        ("main.yaml", 8, ("measure",)),
        ("main.yaml", 9, ("shot",)),
        ("rig.yaml", 3, ("instrument", "colour")),
        ("system.yaml", 3, ("system", "qubits", "B", "t1")),
        ("system.yaml", 5, ("system", "J")),
        ("j.csv", 3, ("system", "J")),
    ]


@pytest.mark.parametrize(
    ("key", "place"),
    [
        (("steps", 1, "duration"), "main.yaml:7: steps[1].duration"),
        (("steps", 0, "duration"), "main.yaml:3: duration"),
        (("steps", 1, "cycles"), "main.yaml:6: steps[1].cycles"),
        (("system", "qubits", "B", "offset"), "system.yaml:3: system.qubits.B.offset"),
        (("steps", 0, "eulerian"), "main.yaml:5: steps[0].robust"),
        (("instrument", "name"), "rig.yaml:2: instrument.name"),
    ],
)
def test_locate(three_files, key, place):
    protocol = pickle.loads(pickle.dumps(load_protocol(three_files)))
    assert str(protocol.locate(InputError("wrong", key))).endswith(f"{place}: wrong")


@pytest.mark.parametrize(
    ("key", "line"),
    [
        (("duration",), 28),
        (("steps", 0, "duration"), 28),
        (("steps", 1, "duration"), 18),
        (("steps", 0, "cycles"), 29),
        (("steps", 5, "angle"), 27),
    ],
)
def test_locate_follows_a_swept_value(write, key, line):
    protocol = load_protocol(write("all.yaml", EVERYTHING))
    assert protocol.locate(InputError("wrong", key)).problems[0].line == line


@pytest.mark.parametrize("key", ["system", "instrument"])
def test_a_file_that_includes_itself(write, key):
    (problem,) = problems_of(write("loop.yaml", yaml.safe_dump(BASE | {key: "./loop.yaml"})))
    assert (problem.key, "includes itself" in problem.message) == ((key,), True)


def test_a_system_whose_table_is_the_protocol(three_files, write):
    write("parts/system.yaml", "qubits: [A, B]\nJ: ../main.yaml\n")
    assert "includes itself" in problems_of(three_files)[0].message


def step(**keys):
    return {"steps": [keys]}


def span(start, stop, points):
    return {"start": start, "stop": stop, "points": points}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"format": 2}, "format: 2 is later"),
        ({"format": 0}, "format: 0 is not allowed; use 1"),
        ({"instrument": "absent.yaml"}, "instrument: 'absent.yaml' is not a file"),
        ({"instrument": {"backend": "idea"}}, "instrument.backend: 'idea' is not an installed"),
        ({"instrument": {"qubits": []}}, "this is a spin system, but a profile is needed"),
        ({"system": 5}, "system: 5 is not allowed"),
        ({"duration": None}, "steps[0].duration: this is missing"),
        ({"duration": "-1 ms"}, "duration: '-1 ms' is not allowed; use 0 s or more"),
        ({"prepare": {"A": "up"}}, "prepare.A: 'up' is not allowed; use +x, -x"),
        ({"measure": []}, "measure: this is empty"),
        ({"measure": ["A.x*B.y", "B.y*A.x"]}, "measure[1]: 'B.y*A.x' is given twice"),
        ({"shots": True}, "shots: true is not allowed; use a whole number"),
        ({"robust": ["bb1", "knill"]}, "robust: bb1 and knill exclude each other"),
        ({"sample": {"amplitude_error": 3}}, "sample.amplitude_error: 3 is not allowed"),
        ({"steps": []}, "steps: this is empty"),
        ({"steps": [{"task": "free"}] * (limits.STEPS + 1)}, "the limit is 10,000"),
        (step(), "steps[0].task: this is missing"),
        (step(tsak="free"), "steps[0].tsak: unknown key (did you mean 'task'?)"),
        (step(task="free", symmetric=True), "steps[0].symmetric: this is for decouple"),
        (step(task="select"), "needs terms, pair or pairs"),
        (step(task="select", pair=["A"]), "is not a pair"),
        (step(task="select", pairs=[["A", "B"], "B-A"]), "pairs[1]: 'B-A' is given twice"),
        (step(task="decouple", threshold=1), "no effect without method: tailored"),
        (step(task="engineer", target={}), "target: this is empty"),
        (step(task="rotate", axis="x"), "steps[0].angle: this is missing"),
        (step(task="rotate", angle=90), "needs axis or phase"),
        (step(task="rotate", angle=90, axis="x", phase=0), "give one of the two"),
        (step(task="rotate", angle=90, axis="x", robust="eulerian"), "eulerian is for schemes"),
        (step(task="rotate", axis="-z") | {"sweep": {"angle": [1]}}, "-z needs its own angle"),
        (step(task="custom", frames={"A": "IX"}), "there is no row for B"),
        (step(task="custom", frames=["IX"]), "1 rows for 2 qubits"),
        (step(task="custom", frames=["IX", "II"], weights=[1]), "1 weights for 2 intervals"),
        (step(task="custom", frames=["I", "X"], weights=[-1]), "weights[0]: -1 is not allowed"),
        (step(task="custom", signs=[["+ -"], "++"]), "put it in quotes"),
        (step(task="custom", signs=dict.fromkeys("xyz", ("+-", "++"))), "signs.z[0]: Sx*Sy is not"),
        ({"sweep": {"angle": [1]}}, "sweep.angle: this would change nothing"),
        (step(task="free", duration=1) | {"sweep": {"duration": [1]}}, "would change nothing"),
        (step(task="free") | {"sweep": {"cycles": [1, 2]}}, "would change nothing"),
        ({"sweep": {"duration": []}}, "sweep.duration: this is empty"),
        ({"sweep": {"duration": [1] * 999 + [-1]}}, "sweep.duration[999]: -1 is not allowed"),
        ({"sweep": {"duration": span(1, 2, 1)}}, "points: 1 point cannot be both"),
        ({"sweep": {"cycles": span(1, 4, 3)}}, "not all whole numbers"),
        ({"sweep": {"duration": span(0, 1, 10**9)}}, "use at most 1,000,000"),
        ({"sweep": dict.fromkeys(["noise", "detuning"], span(0, 1, 1001))}, "1,002,001 points"),
    ],
)
def test_one_fault_gives_one_message(keys, message):
    (problem,) = problems_of(BASE | keys)
    assert message in str(problem)


def test_missing_keys():
    assert [p.key for p in problems_of({})] == [
        ("instrument",),
        ("system",),
        ("steps",),
        ("measure",),
    ]


def test_the_list_of_problems_has_an_end():
    problems = problems_of(BASE | {"measure": [f"q{i}.x" for i in range(5000)]})
    assert len(problems) == limits.PROBLEMS + 1
    assert "there are more problems" in problems[-1].message


def test_loading_imports_no_driver():
    code = (
        "import sys\n"
        "from labdriver.config.load import load_profile\n"
        "from labdriver.config.shipped import shipped_profiles\n"
        "for name in shipped_profiles(): load_profile(name)\n"
        "print([name for name in ('qcodes', 'pyvisa', 'matplotlib') if name in sys.modules])"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr


def places(value, path=()):
    if isinstance(value, dict | list):
        for part, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*path, part)
            yield from places(item, (*path, part))


DOCUMENT = yaml.safe_load(EVERYTHING)
WORDS = ["", "A", "B", "x", "z", "A.z", "A-B", "IX", "+-", "1 ppm", "1H", "task", "free", "start"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from([*WORDS, 1, None]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.sampled_from(list(places(DOCUMENT))), VALUES)
def test_any_value_anywhere_gives_a_protocol_or_our_error(place, value):
    document = parent = copy.deepcopy(DOCUMENT)
    for part in place[:-1]:
        parent = parent[part]
    parent[place[-1]] = value
    try:
        protocol = load_protocol(document)
    except InputError as error:
        problems = error.problems
    else:
        assert load_protocol(json.loads(json.dumps(protocol.resolved()))) == protocol
        return
    assert problems
    assert all(problem.key for problem in problems)
