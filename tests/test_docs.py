"""Runs the examples in the README and the docs, and checks the shipped protocols."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml

import labdriver
from labdriver import extend
from labdriver.cli.main import status_of
from labdriver.config.load import load_profile, load_system
from labdriver.experiment.examples import copy_examples
from tests.support.protocols import measured, protocol

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\s*)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def load(text):
    keys = yaml.safe_load(text)
    loader = load_profile if "backend" in keys else load_system
    path = Path("example.yaml")
    path.write_text(text, encoding="utf-8")
    return labdriver.check(path) if "steps" in keys else loader(path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_examples(tmp_path)
    namespace = {"__name__": "example"}
    for skipped, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if skipped:
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "yaml" and code.startswith("format: 1"):
            assert load(code)
        elif language == "sh":
            for line in re.findall(r"^labdriver (.*)", code, re.MULTILINE):
                assert status_of(shlex.split(line, comments=True)) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(("module", "page"), [(labdriver, "python.md"), (extend, "backends.md")])
def test_every_public_name_exists_and_is_documented(module, page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert f"`{name}" in text


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_a_shipped_protocol_compiles(path):
    assert labdriver.check(path).points


def test_the_back_end_in_the_docs_plugs_in_through_its_entry_point(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "backends.md").read_text(encoding="utf-8")
    blocks = {language: code for _, language, code in BLOCK.findall(page)}
    ((group, entries),) = tomllib.loads(blocks["toml"])["project"]["entry-points"].items()
    files = {
        "my_awg.py": blocks["python"],
        "my-ions.yaml": blocks["yaml"],
        "my_awg-1.dist-info/METADATA": "Name: my-awg\nVersion: 1\n",
        "my_awg-1.dist-info/entry_points.txt": f"[{group}]\nmy-awg = {entries['my-awg']}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    point = measured(protocol(instrument=str(tmp_path / "my-ions.yaml")), tmp_path)
    assert point.values == pytest.approx(point.target, abs=0.02)
