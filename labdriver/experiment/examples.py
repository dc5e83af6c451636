"""Gives users their own copy of the shipped examples."""

from __future__ import annotations

from pathlib import Path

from labdriver.config.shipped import shipped_folder
from labdriver.experiment.files import output_folder, write


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """Give the files that were written, and those left alone because the user's copy differs."""
    folder = output_folder(folder)
    copied, kept = [], []
    for shipped in (shipped_folder("configs"), shipped_folder("instruments")):
        for source in sorted(path for path in shipped.rglob("*") if path.is_file()):
            copy = folder / source.relative_to(shipped.parent)
            if not copy.exists():
                copied.append(write(copy, source.read_bytes()))
            elif not copy.is_file() or copy.read_bytes() != source.read_bytes():
                kept.append(copy)
    return copied, kept
