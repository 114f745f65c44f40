"""How a setting is declared, and how the ways that people type values are read."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from service.settings import units

MIN_WINDOW = 64  # The error bar is asymptotic, and means little on fewer snapshots.
MAX_WINDOW = 10**12  # Days at a radio's rate: more is a slip of the keyboard.


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    @field_validator("*", mode="wrap")
    @classmethod
    def _refuse_truth_as_number(cls, given: Any, read: ValidatorFunctionWrapHandler) -> Any:
        """Pydantic would read `omega = true` as a width of 1."""
        value = read(given)
        if isinstance(given, bool) and type(value) in (int, float):
            raise ValueError(f"give a number, not {str(given).lower()}")
        return value


def setting(default: Any, metavar: str, description: str, *, also: str = "", **bounds: Any) -> Any:
    """Declare a field that has a flag and a variable. `also` is a second, shorter flag."""
    return Field(
        default, description=description, json_schema_extra={"metavar": metavar, "also": also}, **bounds
    )


def declared(section: type[Section]) -> list[str]:
    """Return the names of the fields that `setting` declared."""
    return [name for name, field in section.model_fields.items() if field.json_schema_extra]


def window_seconds(window: str) -> float:
    return units.parse(window, units.SECONDS)


def _window(value: Any) -> int | str:
    text = "".join(str(value).split())
    with contextlib.suppress(ValueError):
        number, is_time = window_seconds(text), text[-1].isalpha()
        if is_time and 0 < number < 1e9:
            return text.lower()
        if not is_time and number.is_integer() and MIN_WINDOW <= number <= MAX_WINDOW:
            return int(number)
    raise ValueError(
        f"give {MIN_WINDOW} to {MAX_WINDOW:.0e} snapshots, or seconds as in 0.5s, not {value!a:.60}"
    )


def _sources(value: Any) -> int | str:
    text = str(value).strip()
    if text != "auto" and not text.isdecimal():
        raise ValueError(f"give a number or auto, not {value!a}")
    return text if text == "auto" else int(text)


def _joined(text: str) -> str:
    """Join each unit to its number, so that a space can part two numbers."""
    return re.sub(r"(?<=[\d.])\s+(?=[^\W\d]|°)", "", text)


def _numbers(value: Any, counts: tuple[int, ...], wanted: str) -> Any:
    parts = re.split(r"[,:\s]+", _joined(value).strip("[]() ")) if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or len(parts) not in counts or bool in map(type, parts):
        raise ValueError(f"give {wanted}, not {value!a:.60}")
    return parts


def _sector(value: Any) -> list[float]:
    return units.parse_all(_numbers(value, (2,), "two numbers, as in -30,30"), units.DEGREES)


def _band(value: Any) -> tuple[float, float] | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    edges = _numbers(value, (2,), "two frequencies, as in 300,4k, or auto")
    low, high = (units.parse(edge, units.HERTZ) for edge in edges)
    if low >= high:
        raise ValueError(f"give the lower frequency first, as in 300,4k, not {value!a:.60}")
    return low, high


def _points(value: Any, unit: units.Unit) -> list[list[float]]:
    if isinstance(value, str):
        parts = re.split(r";|[\])]\s*,|(?<=[\w.])\s+(?=[-+.\d])", _joined(value))
        value = [part for part in parts if part.strip()]
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        raise ValueError(f"give each sensor's x and y, as in 0,0;0.5,0;0,0.5, not {value!a:.60}")
    points = [_numbers(point, (2, 3), "two numbers, as in 0,0.5, or three with a height") for point in value]
    if len(set(map(len, points))) > 1:
        raise ValueError("give every sensor a height, or none: some have two numbers and some three")
    numbers = iter(units.parse_all([each for point in points for each in point], unit))
    return [[next(numbers) for _ in point] for point in points]


_Points = tuple[tuple[float, ...], ...]
Sector = Annotated[tuple[float, float], BeforeValidator(_sector)]
BandHz = Annotated[tuple[float, float] | Literal["auto"], BeforeValidator(_band)]
Positions = Annotated[_Points, BeforeValidator(lambda value: _points(value, units.WAVELENGTHS))]
PositionsInMetres = Annotated[_Points, BeforeValidator(lambda value: _points(value, units.METRES))]
Window = Annotated[int | str, PlainValidator(_window, json_schema_input_type=int | str)]
Sources = Annotated[int | str, PlainValidator(_sources, json_schema_input_type=int | str)]
