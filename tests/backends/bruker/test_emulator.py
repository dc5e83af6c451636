"""The simulated console refuses what a real one would, and plays just what it is given."""

import re
from dataclasses import replace

import nmrglue
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labdriver.backends.bruker.dataset import read_fid
from labdriver.backends.bruker.emulator.language import Refusal, parse
from labdriver.backends.bruker.emulator.shapes import load_shape
from labdriver.backends.twin import Twin
from labdriver.config.load import load_protocol
from labdriver.errors import InstrumentError
from labdriver.experiment.plan import Plan
from tests.support.nmr import ROOT, SHARED_DATA, compiled, molecule, plan, points

PROGRAM = """#include <Avance.incl>
1 ze
  20u pl1:f1 ;comment
2 30m
  d1
3 (center (p1 ph1):f1 (p2:sp1 ph=12.5):f2)
  (d2 p1 ph1 4u p1 ph1):f1 (p2 ph1):f3
  lo to 3 times l1
  go=2 ph31
  30m mc #0 to 2 F0(zd)
exit
ph1=(720) 90 270
ph31=0 2
"""
SHAPE = "##NPOINTS= 2\n##XYPOINTS= (XY..XY)\n5.0E+01, 0.0\n100, 180\n##END=\n"
SEEDED = settings(derandomize=True, database=None, max_examples=300, deadline=None)


def shipped(name, folder):
    return points(Plan(load_protocol(ROOT / "configs" / f"{name}.yaml")), folder)


def line_sums(folder):
    """The two lines of the proton's doublet, with nmrglue alone."""
    status, data = nmrglue.bruker.read(str(folder))
    acqus, used = status["acqus"], np.arange(100, 2000)
    times = (used - acqus["GRPDLY"]) / acqus["SW_h"] + acqus["DE"] * 1e-6
    lines = np.exp(1j * np.pi * 215.5 * np.outer(times, [1, -1]) - times[:, None] / 7.5)
    return np.linalg.lstsq(lines, data[used])[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "coupling"), [("free", 215.5), ("decouple", 0), ("reverse", 0)])
def test_chloroform_from_the_datasets_on_disk(name, coupling, tmp_path):
    measured = shipped(f"chloroform-{name}", tmp_path)
    # The reference scan is the first experiment, and leaves the spin along -y.
    full = 1j * line_sums(tmp_path / "data" / "labdriver" / "1").sum()
    for point in measured:
        angle = np.pi * coupling * point.settings["duration"]
        wanted = {"H.x": np.cos(angle), "H.y*C.z": np.sin(angle)}
        up, down = line_sums(point.raw_data[0]) / full
        assert point.values == pytest.approx(wanted, abs=0.02)
        assert [(up + down).real, (up - down).imag] == pytest.approx([*wanted.values()], abs=0.02)


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="../shared/data is absent")
def test_aspirins_methyl_line():
    spectrum = read_fid(SHARED_DATA / "aspirin-1h").spectrum()
    assert spectrum.ppm[np.argmax(spectrum.intensity)] == pytest.approx(2.29, abs=0.01)
    # With the digital filter undone, one phase makes the aromatic lines absorptive too.
    aromatic = spectrum.intensity[(spectrum.ppm > 7) & (spectrum.ppm < 8.2)]
    assert aromatic.max() > -3 * aromatic.min()


def measure(planned, folder, edit=lambda job: job):
    shot = compiled(planned)
    with planned.backend.connect(Twin(planned.protocol.system), folder) as session:
        program = replace(shot.program, job=edit(shot.program.job))
        return session.measure(program, shot.readout)


def test_the_spectrum_is_a_doublet_at_the_shift(tmp_path):
    system = molecule("chloroform") | {"spectrometer": "500 MHz"}
    system["qubits"]["H"]["shift"] = "7.26 ppm"
    (spectrum,) = measure(plan(system, prepare={"H": "+x"}, duration=0), tmp_path).spectra
    assert len(spectrum.ppm) <= 4000
    for side in (1, -1):
        near = side * (spectrum.ppm - 7.26) > 0
        tallest = np.argmax(spectrum.intensity * near)
        assert spectrum.ppm[tallest] == pytest.approx(7.26 + side * 215.5 / 1000, abs=0.003)
        assert spectrum.intensity[tallest] == pytest.approx(1, abs=0.03)


def with_text(old, new):
    def edit(job):
        text = re.sub(old, new, job.program, count=1)
        assert text != job.program
        return replace(job, program=text, parameters={**job.parameters, "PULPROG": "edited"})

    return edit


def with_parameter(name, value):
    return lambda job: replace(job, parameters={**job.parameters, name: value})


def echo():
    return plan(steps=[{"task": "decouple"}], prepare={"H": "+x"}, duration=0.004)


@pytest.mark.parametrize(
    "edit",
    [
        with_text(r"\(p2 ph\d\):f1", "16u"),
        with_text("ph1=1 3 2 0", "ph1=3 1 0 2"),
        with_text("ph31=0 2 1 3", "ph31=0"),
        with_parameter("PLW 1", "9.6"),
        with_parameter("D 2", "0.003"),
        with_parameter("O1", "3000"),
    ],
)
def test_a_wrong_file_gives_a_wrong_value(edit, tmp_path):
    (value,) = measure(echo(), tmp_path, edit).values.values()
    assert abs(value - 1) > 0.04


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (with_parameter("PLW 2", "151"), "the limit is 150 W"),
        (with_parameter("D 2", "0.00100001"), "off the grid"),
        (with_parameter("P 64", "1"), "no parameter"),
        (with_text(r"  d2\n", "  1u\n"), "no time to switch"),
        (with_text("  d2\n", "  d9\n"), "D 9 is not set"),
        (with_text("  d2\n", "  d64\n"), "there is no D 64"),
        (with_text("ph31=0 2 1 3", "ph31=(8) 1"), "multiple of 90"),
        (with_text(r"\(p1 ph1\)", "(p1 ph20)"), "ph20 is missing"),
    ],
)
def test_limits_are_enforced(edit, message, tmp_path):
    with pytest.raises(InstrumentError, match=message):
        measure(echo(), tmp_path, edit)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("  d1\n", "  d1\n  ipp1\n"),
        ("  d1\n", "  d1\n  p1 ph1\n"),
        ("  d1\n", '  d1\n  "d2=1m"\n'),
        ("(p2 ph1):f3", "(p2 ph1):f4"),
        ("(p2 ph1):f3", "(p2 ph1):f1"),
        ("(p2 ph1):f3", "(p2):f3"),
        ("lo to 3", "lo to 2"),
        ("go=2", "go=1"),
        ("30m mc", "10m mc"),
        ("exit\n", ""),
        ("ph31=", "ph32="),
        ("(720)", "(0)"),
    ],
)
def test_what_is_outside_the_subset_is_refused(old, new):
    assert parse(PROGRAM).phases == {1: (45, 135), 31: (0, 180)}
    with pytest.raises(Refusal, match=r"line \d+"):
        parse(PROGRAM.replace(old, new))


def edits(text):
    inserted = st.one_of(
        st.text("()=:;#,.-0139 \nfpdhue٣", max_size=6), st.sampled_from(text.split())
    )
    return st.builds(
        lambda place, cut, new: text[:place] + new + text[place + cut :],
        st.integers(0, len(text)),
        st.integers(0, 12),
        inserted,
    )


@SEEDED
@given(edits(PROGRAM))
def test_any_program_is_parsed_or_refused(text):
    try:
        program = parse(text)
    except Refusal:
        return
    assert all(0 <= number < 32 for number in program.phases)


@SEEDED
@given(edits(SHAPE))
def test_any_shape_is_loaded_or_refused(text):
    try:
        amplitudes, phases = load_shape(text, "shape")
    except Refusal:
        return
    assert amplitudes.max() < 1.001
    assert np.isfinite(phases).all()
