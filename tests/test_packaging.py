import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_a_wheel_carries_the_examples_and_runs_outside_the_checkout(tmp_path):
    def python(*arguments, **more):
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, text=True, **more
        ).stdout

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    place = python("-c", "import labdriver; print(labdriver.__file__)", env=installed)
    assert Path(place.strip()).is_relative_to(tmp_path.resolve())
    python("-m", "labdriver", "init", "lab", env=installed)
    for folder in ("configs", "instruments"):
        copied, ours = (
            {p.name for p in (at / folder).rglob("*")} for at in (tmp_path / "lab", ROOT)
        )
        assert copied == ours
    run = ["run", "lab/configs/ions-select.yaml", "--instrument", "ideal"]
    assert "20 points" in python("-m", "labdriver", *run, env=installed)
