"""The base of every model that is read from a user's file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    GetJsonSchemaHandler,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import CoreSchema

from labdriver.errors import InputError, Key
from labdriver.inputs.scalars import Plain, is_null, natural
from labdriver.inputs.text import path_from, read_text
from labdriver.inputs.units import parse_integer, parse_quantity, plain_characters
from labdriver.inputs.wording import show


class StrictModel(BaseModel):
    """Immutable, with no unknown keys and no NaN or infinity.

    An unquoted YAML scalar is read as the type of its field asks, so `no` is a name in a `str`
    and false in a `bool`, and `010` is ten.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, serialize_by_alias=True
    )

    @model_validator(mode="before")
    @classmethod
    def _read_scalars(cls, data: Any) -> Any:
        if is_null(data):
            return {}
        if not isinstance(data, Mapping):
            return data
        types = {field.alias or name: field.annotation for name, field in cls.model_fields.items()}
        return {
            key: as_type(item, types[key]) if key in types else item for key, item in data.items()
        }

    @field_validator("*", mode="wrap")
    @classmethod
    def _check_mappings(
        cls, written: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        value = handler(written)
        if (
            isinstance(written, Mapping)
            and isinstance(value, Mapping)
            and len(value) < len(written)
        ):
            _refuse_synonyms(written, handler)
        if _has_any(cls.model_fields[str(info.field_name)].annotation):
            _check_storable(value, ())
        return value


class FileText(StrictModel):
    """A file that a profile names, relative to itself. It is read at once, and dumped inline."""

    name: str
    text: str

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, str):
            return data
        path = path_from((info.context or {}).get("folder", Path()), data)
        return {"name": path.name, "text": read_text(path)}

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        return {"anyOf": [{"type": "string"}, handler(schema)]}


@dataclass(frozen=True)
class Unreadable:
    """Stands for a value that pydantic would misread. No type accepts it."""

    reason: str


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, or the one type, without `Annotated` marks."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [member for part in get_args(annotation) for member in alternatives(part)]
    return [annotation]


def _refuse_synonyms(written: Mapping[Any, Any], validate: ValidatorFunctionWrapHandler) -> None:
    """Two spellings of one key, such as 13C and C13, must not silently become one."""
    seen = set()
    for spelling, item in written.items():
        (name,) = validate({spelling: item})
        if name in seen:
            raise InputError(f"{name} is given twice; keep one", (spelling,))
        seen.add(name)


def _has_any(annotation: Any) -> bool:
    return annotation is Any or any(map(_has_any, get_args(annotation)))


def _check_storable(value: Any, key: Key) -> None:
    """Free-form values go to instruments and into JSON, so they too are finite and plain."""
    if isinstance(value, Mapping | list | tuple):
        for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            _check_storable(item, (*key, part))
    elif isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{value} is not allowed; use a finite number", key)
    elif not isinstance(value, str | int | float | BaseModel | None):
        raise InputError(
            f"{show(value)} is not allowed; use a number, text, a list or a mapping", key
        )


def as_type(value: Any, annotation: Any) -> Any:
    """`value` with its scalars read as `annotation` asks. What does not fit is left to pydantic."""
    return _as_one_of(value, alternatives(annotation))


def _as_one_of(value: Any, options: list[Any]) -> Any:
    if type(value) in (int, float):
        return value
    if Any in options:
        return natural(value)
    if is_null(value) and (NoneType in options or object in options):
        return None
    if object in options:
        return value
    for option in options:
        origin, inner = get_origin(option), get_args(option)
        if origin in (dict, Mapping) and (value is None or isinstance(value, Mapping)):
            return {
                key if int not in alternatives(inner[0]) else _scalar(key, [int]): (
                    as_type(item, inner[1])
                )
                for key, item in (value or {}).items()
            }
        if origin is not None and origin is not Literal and isinstance(value, list | tuple):
            if origin is tuple and len(inner) == len(value) and ... not in inner:
                return [as_type(item, kind) for item, kind in zip(value, inner, strict=True)]
            item_options = alternatives(inner[0])
            return [_as_one_of(item, item_options) for item in value]
    return _scalar(value, options)


def _scalar(value: Any, options: list[Any]) -> Any:
    if isinstance(value, bool):
        return value if bool in options else Plain(str(value).lower())
    if not isinstance(value, str):
        return value
    literals = [c for option in options if get_origin(option) is Literal for c in get_args(option)]
    text = plain_characters(value)
    for choice in (*literals, *((True, False) if str in options and bool in options else ())):
        read = text if isinstance(choice, str) else natural(Plain(text))
        if read == choice and isinstance(read, bool) == isinstance(choice, bool):
            return choice
    folded = [c for c in literals if isinstance(c, str) and c.lower() == text.lower()]
    if len(folded) == 1:
        return folded[0]
    if str in options and not isinstance(value, Plain):
        return value
    if int in options:
        try:
            return parse_integer(value)
        except InputError as error:
            if float not in options and str not in options:
                return Unreadable(str(error))
    if float in options:
        with suppress(InputError):
            return parse_quantity(value)
    return str(value)
