from typing import Any, Literal

import pytest
from pydantic import Field, model_validator

from labdriver.errors import InputError
from labdriver.inputs.model import FileText, StrictModel
from labdriver.inputs.quantities import Hertz, Seconds, Species
from labdriver.inputs.reader import Reader
from labdriver.inputs.validation import validate


class Channel(StrictModel):
    length: Seconds = Field(gt=0, description="Of a π pulse")
    carrier: Hertz | None = Field(default=None, gt=0)
    sideband: Literal[1, -1] = 1
    shape: Literal["gaussian", "sinc"] | FileText = "gaussian"
    outputs: tuple[int, int] = (1, 2)

    @model_validator(mode="after")
    def _distinct_outputs(self):
        if self.outputs[0] == self.outputs[1]:
            raise InputError("use two outputs", ("outputs", 1))
        return self


class Rig(StrictModel):
    name: str = ""
    count: int = 1
    gain: float = 1.0
    enabled: bool = False
    channels: dict[Species, Channel] = Field(default_factory=dict)
    init: dict[str, Any] = Field(default_factory=dict)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "rig.yaml").write_text(text, encoding="utf-8")
        reader = Reader()
        rig = validate(Rig, reader.open(tmp_path / "rig.yaml"), (), reader)
        if reader.problems:
            raise reader.error()
        return rig

    return load


def test_scalars_take_their_fields_type(load):
    rig = load(
        "name: no\ncount: 010\ngain: \u22121e-6\nenabled: on\n"
        "channels: {C13: {length: 10us, carrier: ~, sideband: \u22121, outputs: [3, 4]}}\n"
        "init: {a: 1e3, b: [no, true, null, '5', 0x10, 1:30]}"
    )
    assert (rig.name, rig.count, rig.gain, rig.enabled) == ("no", 10, -1e-6, True)
    assert rig.channels == {"13C": Channel(length=1e-5, sideband=-1, outputs=(3, 4))}
    assert rig.init == {"a": 1000.0, "b": ["no", True, None, "5", 16, "1:30"]}
    assert type(rig.name) is type(rig.init["b"][0]) is str
    assert Rig.model_validate(rig.model_dump(mode="json")) == rig


def test_a_named_file_is_read_at_once_and_dumped_inline(load, tmp_path):
    shape = tmp_path / "Q3.1000"
    shape.write_bytes("##TITLE= µ\r\n".encode("cp1252"))
    rig = load("channels: {1H: {length: 1, shape: Q3.1000}}")
    shape.unlink()
    assert rig.channels["1H"].shape == FileText(name="Q3.1000", text="##TITLE= µ\n")
    assert Rig.model_validate(rig.model_dump(mode="json")) == rig


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cuont: 2", "cuont: unknown key (did you mean 'count'?)"),
        ("count: true", "count: 'true' is not a whole number"),
        ("count: 1.000", "count: '1.000' is ambiguous; write 1 or 1000"),
        ("gain: 1,5", "gain: '1,5' is ambiguous"),
        ("gain: .inf", "gain: '.inf' is not finite"),
        ("gain: nan", "gain: 'nan' is not finite"),
        ("enabled: perhaps", "enabled: 'perhaps' is not allowed; use true or false"),
        ("init: {a: [.nan]}", "init.a[0]: nan is not allowed"),
        ("channels: [a]", "channels: a list is not allowed; use a mapping"),
        ("channels: {1H: }", "channels.1H.length: this is missing; give a number (Of a π pulse)"),
        ("channels: {1H: {length: 0 us}}", "length: '0 us' is not allowed; use more than 0"),
        ("channels: {1H: {length: 1, carrier: -1 Hz}}", "'-1 Hz' is not allowed; use more than 0"),
        ("channels: {1H: {length: 1, sideband: true}}", "'true' is not allowed; use 1 or -1"),
        ("channels: {1H: {length: 1, shape: gauss}}", "no such file; or use gaussian or sinc"),
        ("channels: {1H: {length: 1, outputs: [1, 1]}}", "channels.1H.outputs[1]: use two outputs"),
        ("channels: {1H: {length: 1, outputs: [1, 2, 3]}}", "has 3 item(s); give at most 2"),
        ("channels: {13C: {length: 1}, C13: {length: 2}}", "channels.C13: 13C is given twice"),
    ],
)
def test_one_fault_gives_one_message(load, text, message):
    with pytest.raises(InputError) as caught:
        load("\n" + text)
    (problem,) = caught.value.problems
    assert message in str(problem)
    assert problem.line == 2


def test_python_booleans_are_not_numbers():
    with pytest.raises(ValueError, match="count"):
        Rig(count=True)


def test_a_list_whose_only_item_is_wrong_is_not_also_called_empty():
    class Rack(StrictModel):
        channels: tuple[Channel, ...] = Field(min_length=1)

    reader = Reader()
    validate(Rack, {"channels": [{"length": "1 Hz"}]}, (), reader)
    assert [problem.key for problem in reader.problems] == [("channels", 0, "length")]
