"""Makes the virtual environments that run.py and test.py use. Needs only the standard library."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def prepared_python(name: str, extras: str = "") -> Path:
    """The interpreter of an environment in the checkout, made or updated if need be."""
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before anything has checked
        sys.exit(f"labdriver needs Python 3.11 or later; this is {sys.version.split()[0]}")
    folder = ROOT / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "installed"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if python.exists() and stamp.exists() and stamp.read_text(encoding="ascii") == wanted:
        return python

    print(f"Installing into {folder}. This takes a few minutes, once.", file=sys.stderr)
    if not python.exists() or not stamp.exists():
        venv.create(folder, clear=True, with_pip=True, symlinks=os.name != "nt")
    install = [str(python), "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(install, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's messages are above.")
    stamp.write_text(wanted, encoding="ascii")
    return python


def call(command: list[str], folder: Path | None = None) -> int:
    """Run a command to its end. Ctrl-C reaches it too, and it is given the time to clean up."""
    with subprocess.Popen(command, cwd=folder) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                continue
