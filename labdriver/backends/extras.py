"""Imports the packages that only some users install."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

from labdriver.errors import InputError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a package, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # pip finds labdriver installed in this interpreter and adds only the extra's packages.
        raise InputError(
            f"{module} cannot be imported ({error}); install it with: "
            f'"{sys.executable}" -m pip install "labdriver[{extra}]"'
        ) from None
