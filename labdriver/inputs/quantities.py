"""Field types for quantities: a number with a unit, or a bare number in SI units or degrees."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from labdriver.inputs import units
from labdriver.inputs.species import normal_species


@dataclass(frozen=True)
class Quantity:
    """Marks a float as having a dimension."""

    dimension: units.Dimension

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        parse = partial(units.parse_quantity, dimension=self.dimension)
        return core_schema.no_info_before_validator_function(parse, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        return handler(schema) | {
            "type": ["number", "string"],
            "pattern": r"^\s*[^\w\s]?\.?[0-9]",
            "examples": self.dimension.example.replace(" or ", ", ").split(", "),
        }


def dimension_of(annotation: Any) -> units.Dimension | None:
    """That of the first quantity in a type."""
    if isinstance(annotation, Quantity):
        return annotation.dimension
    return next(filter(None, map(dimension_of, get_args(annotation))), None)


Seconds = Annotated[float, Quantity(units.TIME)]
Hertz = Annotated[float, Quantity(units.FREQUENCY)]
SampleRate = Annotated[float, Quantity(units.SAMPLE_RATE)]
Volts = Annotated[float, Quantity(units.VOLTAGE)]
Watts = Annotated[float, Quantity(units.POWER)]
Degrees = Annotated[float, Quantity(units.ANGLE)]
Ratio = Annotated[float, Quantity(units.RATIO)]
HertzPerVolt = Annotated[float, Quantity(units.FREQUENCY_PER_VOLT)]
Ppm = Annotated[float, Quantity(units.SHIFT)]
Species = Annotated[str, AfterValidator(normal_species)]
