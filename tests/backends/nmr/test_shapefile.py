import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labdriver.backends.nmr.shapefile import read_shape
from labdriver.config.load import load_profile
from labdriver.errors import InputError
from tests.support.nmr import SHARED_DATA, profile

SHAPE = "##TITLE= t\n##NPOINTS= 3\n##XYPOINTS= (XY..XY)\n50, 0\n100, 90\n25.5, 180\n##END=\n"


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="../shared/data is absent")
@pytest.mark.parametrize(
    ("name", "integral"), [("gaussian", 0.41157948), ("q3", 0.1514799), ("reburp", 0.07981016)]
)
def test_public_shapes_load_with_the_integral_in_their_header(name, integral):
    path = SHARED_DATA / "shapes" / f"{name}_1000.pk"
    points = read_shape(path.read_text("ascii"))
    assert len(points) == 1000
    assert abs(points.mean()) == pytest.approx(integral, rel=1e-5)
    loaded = load_profile(profile(channel={"selective": {"file": str(path)}}))
    assert loaded.channels[0].selective.points.mean() == pytest.approx(integral, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        SHAPE,
        SHAPE.replace("\n", "\r\n"),
        SHAPE.replace("##END=", "##END"),
        SHAPE.replace("##END=\n", ""),
        SHAPE.replace(", ", "\t"),
        SHAPE.replace(", ", ";").replace("25.5", "25,5"),
        SHAPE.replace("100, 90", " 1.000000E02 , 9.0E+01  $$ peak\n"),
        SHAPE.replace("25.5, 180", "-25.5, 0"),
        SHAPE.replace("##NPOINTS= 3", "##NPOINTS= 7 $$ sequence number\n##npoints=3"),
    ],
)
def test_spellings_give_the_same_points(text):
    assert read_shape(text) == pytest.approx(np.array([0.5, 1j, -0.255]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHAPE.replace("50, 0\n", ""), "s:2: NPOINTS is '3', but the file holds 2"),
        (SHAPE.replace("25.5, 180", "25,5, 180"), "s:6: .* is not a point"),
        (SHAPE.replace("100,", "1023,"), "s:5: .* out of range"),
        (SHAPE.replace("90", "nan"), "s:5: .* is not a point"),
        (SHAPE.replace("90", "1e999"), "s:5: .* out of range"),
        ("##XYPOINTS= (XY..XY)\n90, 20\n90, 100\n90, 20\n##END", "seem to be swapped"),
        ("##XYPOINTS= (XY..XY)\n0, 20\n0, 100\n0, 20\n##END", "seem to be swapped"),
        ("50, 0\n", "not a Bruker shape"),
        ("##XYPOINTS= (XY..XY)\n50, 0\n", "cut short"),
    ],
)
def test_damage_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_shape(text, "s")


def test_a_shape_without_area_is_refused_with_the_profile(tmp_path):
    (tmp_path / "swept").write_text("##XYPOINTS= (XY..XY)\n100, 0\n100, 180\n##END")
    with pytest.raises(InputError, match="nearly cancel"):
        load_profile(profile(channel={"selective": {"file": str(tmp_path / "swept")}}))


@settings(derandomize=True, database=None, max_examples=200, deadline=None)
@given(st.integers(0, len(SHAPE)), st.integers(0, 6), st.text("#$=,;.eE-+019 \n\t²٣xN", max_size=8))
def test_any_edit_gives_points_or_our_own_error(place, cut, inserted):
    try:
        points = read_shape(SHAPE[:place] + inserted + SHAPE[place + cut :])
    except InputError:
        return
    assert (np.abs(points) <= 1.002).all()
