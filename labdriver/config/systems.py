"""A spin system from its keys, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from labdriver.config import values
from labdriver.config.couplings import load_couplings
from labdriver.config.keys import QubitKeys, SystemKeys
from labdriver.config.shifts import place_on_scale
from labdriver.config.values import Names
from labdriver.errors import InputError, Key
from labdriver.inputs import limits
from labdriver.inputs.reader import Reader
from labdriver.inputs.units import SHIFT, format_quantity, parse_quantity
from labdriver.inputs.validation import salvage
from labdriver.inputs.wording import show
from labdriver.spins.system import Carrier, Qubit, SpinSystem
from labdriver.spins.terms import Term

_QUBITS_EXAMPLE = "{A: {species: 13C, offset: 2 kHz}, B: {species: 1H}}"


def read_system(data: Mapping[str, Any], key: Key, reader: Reader) -> SpinSystem | None:
    """As much of the system as can be read, or None if not even its qubits' names can."""
    keys, failed = salvage(SystemKeys, data, key, reader)
    entries = {} if "qubits" in failed else _qubit_entries(keys.qubits, (*key, "qubits"), reader)
    before = len(reader.problems)
    read = [_qubit(name, entry, (*key, "qubits", name), reader) for name, entry in entries.items()]
    qubits = tuple(qubit for qubit, _ in read)
    carriers: dict[str, Carrier] = {}
    shifts = {qubit.name: shift for qubit, shift in read if shift is not None}
    is_sound = (
        len(reader.problems) == before and qubits and not failed & {"carriers", "spectrometer"}
    )
    if is_sound or (keys.spectrometer is None and "spectrometer" not in failed):
        qubits, carriers = place_on_scale(
            qubits, shifts, keys.spectrometer, keys.carriers, key, reader
        )

    names = dict.fromkeys(entries) or None
    terms = values.read_coefficients(
        keys.terms, (*key, "terms"), reader, lambda text: _allowed_term(text, names, keys.model)
    )
    is_diagonal = all(term.is_diagonal for term in terms)
    _add_couplings(terms, keys.zz, (*key, "zz"), names, reader)
    scalar = _add_couplings(terms, keys.J, (*key, "J"), names, reader)
    if names is None:
        return None
    model = keys.model or ("zz" if is_diagonal else "general")
    return SpinSystem(qubits, terms, model, keys.initial, frozenset(scalar), carriers)


def _qubit_entries(value: object, key: Key, reader: Reader) -> dict[str, object]:
    if not value:
        reader.report(f"this is missing or empty; list the qubits as {_QUBITS_EXAMPLE}", key)
        return {}
    if isinstance(value, list | Mapping) and len(value) > limits.QUBITS:
        reader.report(f"there are {len(value):,} qubits; the limit is {limits.QUBITS:,}", key)
        return {}
    if isinstance(value, list):
        if any(isinstance(item, Mapping) for item in value):
            reader.report(f"write the qubits with no dashes, as {_QUBITS_EXAMPLE}", key)
            return {}
        return dict.fromkeys(values.read_distinct(value, key, reader, values.qubit_name, "[A, B]"))
    entries = {}
    for written, entry in reader.mapping(value, key, _QUBITS_EXAMPLE).items():
        name = reader.attempt((*key, str(written)), values.qubit_name, written)
        if name in entries:
            reader.report(f"{name} is given twice; keep one", (*key, str(written)))
        elif name:
            entries[name] = entry
    return entries


def _qubit(name: str, entry: object, key: Key, reader: Reader) -> tuple[Qubit, float | None]:
    """The qubit, and its shift if it has one in place of an offset."""
    keys, _ = salvage(QubitKeys, entry, key, reader)
    offset, shift = None, keys.shift
    if keys.offset is not None and shift is not None:
        reader.report("this qubit has an offset too; give one of the two", (*key, "shift"))
    elif isinstance(keys.offset, str) and keys.offset.strip().lower().endswith("ppm"):
        shift = reader.attempt((*key, "offset"), _shift, keys.offset)
    elif "offset" in keys.model_fields_set and shift is None:
        offset = reader.attempt((*key, "offset"), values.frequency, keys.offset)
    if keys.t1 and keys.t2 and keys.t2 > 2 * keys.t1:
        t2, most = format_quantity(keys.t2, "s"), format_quantity(2 * keys.t1, "s")
        reader.report(f"{t2} is more than twice t1; use at most {most}", (*key, "t2"))
    return Qubit(name, keys.species, offset or 0.0, keys.t1, keys.t2), shift


def _shift(value: str) -> float:
    ppm = parse_quantity(value, SHIFT)
    if abs(ppm) > limits.PPM:
        raise InputError(f"{show(value)} is not allowed; use at most {limits.PPM:,} ppm")
    return ppm


def _allowed_term(value: object, names: Names, model: str | None) -> Term:
    term = values.hamiltonian_term(value, names)
    if model == "zz" and not term.is_diagonal:
        raise InputError(f"{term} has an x or y factor, but the model is zz; use model: general")
    return term


def _matrix(
    rows: list[list[object]], key: Key, names: list[str], reader: Reader
) -> dict[Term, float]:
    """Rows and columns are in the order of the qubits. A triangle of zeros is filler."""
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows):
        reader.report(f"the matrix must have {size} rows of {size}, one for each qubit", key)
        return {}
    before = len(reader.problems)
    matrix = np.array(
        [
            [
                reader.attempt((*key, i, j), values.frequency, cell) or 0.0
                for j, cell in enumerate(row)
            ]
            for i, row in enumerate(rows)
        ]
    )
    for i in np.flatnonzero(matrix.diagonal()).tolist():
        reader.report(f"this couples {names[i]} to itself; make the diagonal 0", (*key, i, i))
    upper, lower = np.triu(matrix, 1), np.triu(matrix.T, 1)
    if upper.any() and lower.any() and len(reader.problems) == before:
        # A computed matrix is symmetric only to rounding.
        for i, j in np.argwhere(~np.isclose(upper, lower, rtol=1e-9, atol=0)).tolist():
            reader.report(
                f"the matrix is not symmetric: {names[i]}-{names[j]} is {show(rows[i][j])} above "
                f"the diagonal and {show(rows[j][i])} here; make them equal, or one triangle 0",
                (*key, j, i),
            )
    filled = upper if upper.any() else lower
    return {values.zz_term(names[i], names[j]): float(filled[i, j]) for i, j in np.argwhere(filled)}


def _add_couplings(
    terms: dict[Term, float], value: object, key: Key, names: Names, reader: Reader
) -> Mapping[Term, float]:
    """Add the couplings of a mapping or a CSV table to `terms`, and return them."""
    couplings: Mapping[Term, float] | None = None
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        couplings = _matrix(value, key, list(names), reader) if names else None
    elif not isinstance(value, str):
        couplings = values.read_coefficients(
            value,
            key,
            reader,
            lambda pair: values.zz_term(*values.qubit_pair(pair, names)),
            "{C1-C2: 72.4 Hz}, or give a matrix or the path of a CSV table",
        )
    elif (path := reader.path(value, key)) and names:
        couplings = reader.attempt(key, load_couplings, path, list(names))
    if not couplings:
        return {}
    for term in terms:
        if term in couplings:
            spellings = ("-".join(term.qubits), "-".join(reversed(term.qubits)))
            place = (*key, *(p for p in spellings if isinstance(value, Mapping) and p in value))
            reader.report(f"{term} is given twice, here and under terms or zz; keep one", place)
    terms.update(couplings)
    return couplings


def system_document(system: SpinSystem) -> dict[str, Any]:
    """The keys from which `read_system` gives this system."""
    document: dict[str, Any] = {
        "qubits": {
            qubit.name: {"species": qubit.species, "offset": qubit.offset}
            | {name: time for name, time in (("t1", qubit.t1), ("t2", qubit.t2)) if time}
            for qubit in system.qubits
        },
        "terms": {},
        "model": system.model,
        "initial": system.initial,
    }
    for term, hertz in system.terms.items():
        if term in system.scalar:
            document.setdefault("J", {})["-".join(term.qubits)] = hertz
        else:
            document["terms"][str(term)] = hertz
    if system.carriers:
        document["spectrometer"] = {name: carrier.base for name, carrier in system.carriers.items()}
        document["carriers"] = {name: carrier.ppm for name, carrier in system.carriers.items()}
    return document
