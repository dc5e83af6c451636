"""Every shipped file loads and satisfies the schema of its kind."""

import json
from functools import cache

import jsonschema
import pytest

from labdriver.config.load import load_profile, load_protocol, load_system
from labdriver.config.schema import json_schema
from labdriver.config.shipped import shipped_folder, shipped_profiles
from labdriver.inputs.scalars import natural
from labdriver.inputs.yaml_file import read_yaml

CONFIGS = sorted(shipped_folder("configs").rglob("*.yaml"))
PROTOCOL = {"system": {"qubits": ["A"]}, "steps": [{"task": "free"}], "measure": ["A.x"]}


@cache
def validator(kind):
    return jsonschema.Draft202012Validator(json.loads(json.dumps(json_schema(kind))))


def as_an_editor_reads(path):
    return natural(read_yaml(path, pytest.fail).data)


@pytest.mark.parametrize("kind", ["protocol", "system", "profile"])
def test_the_schemas_are_schemas(kind):
    jsonschema.Draft202012Validator.check_schema(validator(kind).schema)


@pytest.mark.parametrize("name", shipped_profiles())
def test_profiles(name):
    validator("profile").validate(as_an_editor_reads(shipped_profiles()[name]))
    profile = load_profile(name)
    assert load_profile(json.loads(profile.model_dump_json())) == profile


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_protocols_and_systems(path):
    data = as_an_editor_reads(path)
    if "qubits" in data:
        validator("system").validate(data)
        assert load_system(path).names == tuple(data["qubits"])
    else:
        protocol = load_protocol(path)
        validator("protocol").validate(data)
        validator("protocol").validate(protocol.resolved())
        assert load_protocol(json.loads(json.dumps(protocol.resolved()))) == protocol


@pytest.mark.parametrize(
    "keys",
    [
        {"durration": 1},
        {"duration": "soon"},
        {"steps": [{"task": "free", "angle": 90}]},
        {"steps": [{}]},
        {"system": {"qubits": {"A": {"ofset": 1}}}},
        {"sweep": {"duration": {"start": 1}}},
        {"instrument": {"backend": "ideal", "name": "mine", "colour": "red"}},
    ],
)
def test_the_schema_finds_faults(keys):
    assert validator("protocol").is_valid(PROTOCOL)
    assert not validator("protocol").is_valid(PROTOCOL | keys)
