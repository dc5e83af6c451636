"""The example protocols and profiles that come with labdriver."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parent.parent


def shipped_folder(kind: Literal["configs", "instruments"]) -> Path:
    """Inside the package when it came from a wheel, and beside it in a checkout."""
    packaged = _PACKAGE / "shipped" / kind
    return packaged if packaged.is_dir() else _PACKAGE.parent / kind


def shipped_profiles() -> dict[str, Path]:
    """The profiles that can be named without a path."""
    return {path.stem: path for path in sorted(shipped_folder("instruments").glob("*.yaml"))}
