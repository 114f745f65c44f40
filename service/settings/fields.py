"""How a setting is declared, and how the ways that people type values are read."""

import math
import re
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    field_validator,
)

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
    return float(window[:-2]) / 1000 if window.endswith("ms") else float(window.removesuffix("s"))


def _window(value: Any) -> int | str:
    text = str(value).replace(" ", "").lower()
    try:
        number = window_seconds(text)
    except ValueError:
        number = math.nan
    if text.endswith("s") and 0 < number < 1e9:
        return text
    if not text.endswith("s") and number.is_integer() and MIN_WINDOW <= number <= MAX_WINDOW:
        return int(number)
    raise ValueError(f"give {MIN_WINDOW} to {MAX_WINDOW:.0e} snapshots, or seconds as in 0.5s, not {value!a}")


def _sources(value: Any) -> int | str:
    text = str(value).strip()
    if text != "auto" and not text.isdecimal():
        raise ValueError(f"give a number or auto, not {value!a}")
    return text if text == "auto" else int(text)


def _pair(value: Any) -> Any:
    parts = re.split(r"[,:\s]+", value.strip("[]() ")) if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or len(parts) != 2 or bool in map(type, parts):
        raise ValueError(f"give two numbers, as in -30,30, not {value!a}")
    return parts


def _pairs(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return [pair for pair in re.split(r";|[\])]\s*,|(?<=\d)\s+(?=[-+.\d])", value) if pair.strip()]


Pair = Annotated[tuple[float, float], BeforeValidator(_pair)]
Positions = Annotated[tuple[Pair, ...], BeforeValidator(_pairs)]
Window = Annotated[int | str, PlainValidator(_window, json_schema_input_type=int | str)]
Sources = Annotated[int | str, PlainValidator(_sources, json_schema_input_type=int | str)]
