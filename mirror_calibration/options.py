"""Options, declared once on a dataclass. `cli` makes flags of them, and `nodes` parameters."""

from dataclasses import dataclass, field, fields
from math import degrees, inf, radians
from typing import Any

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.measurement.equipment_priors import FOCAL_SIGMA, PRINT_SIGMA
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME


@dataclass(frozen=True)
class Range:
    """The values allowed, both ends included, and how a message says so."""

    minimum: float
    maximum: float
    text: str

    def __contains__(self, value: float) -> bool:
        return self.minimum <= value <= self.maximum


POSITIVE = Range(5e-324, inf, "positive")  # from the smallest float above zero
NOT_NEGATIVE = Range(0, inf, "zero or more")
SHARE = Range(0, 1, "from 0 to 1")


@dataclass(frozen=True)
class Option:
    """A value of the default's type; a default of None stands for a number that may be absent.

    `flag` and `parameter` are True for one named after the field, and False for none; `flag` may
    also be a name. A switch's flag sets the opposite of its default. An `inferred` option is
    empty unless it is given, so that the data may supply it. `noun` names it in a message.
    """

    default: Any
    help: str
    unit: str = ""
    allowed: Range | None = None
    noun: str = ""
    flag: str | bool = True
    parameter: bool = True
    inferred: bool = False


def option(default: Any, help: str, unit: str = "", **details: Any) -> Any:
    """A dataclass field that is an `Option`."""
    return field(default=default, metadata={"option": Option(default, help, unit, **details)})


def base_frame_option() -> Any:
    return option(BASE_FRAME, "the result's parent", "name")


def camera_frame_option() -> Any:
    return option(CAMERA_FRAME, "instead of the images' frame_id", "name", inferred=True)


def focal_sigma_option() -> Any:
    purpose = "relative; the other intrinsics go in proportion"
    return option(FOCAL_SIGMA, purpose, "number", allowed=SHARE)


def print_sigma_option() -> Any:
    purpose = "relative, of each axis; shear and bow go in proportion"
    return option(PRINT_SIGMA, purpose, "number", allowed=SHARE)


def declared_options(kind: Any) -> dict[str, Option]:
    """Of a dataclass, by name. A field `tolerance` gives two: its position and its rotation."""
    options = {}
    for each in fields(kind):
        if isinstance(default := each.default, Tolerance):
            purpose = "the largest sigma that is good"
            options["position_tolerance"] = Option(default.position, purpose, "metres", POSITIVE)
            rotation = degrees(default.rotation)
            options["rotation_tolerance_deg"] = Option(rotation, purpose, "degrees", POSITIVE)
        elif each.metadata:
            options[each.name] = each.metadata["option"]
    return options


def numeric_options(kind: Any) -> set[str]:
    """The names of those whose value is a real number."""
    declared = declared_options(kind).items()
    return {name for name, each in declared if isinstance(each.default, float | None)}


def field_values(given: dict[str, Any]) -> dict[str, Any]:
    """Arguments for the dataclass, from the values of its `declared_options`."""
    values = {name: value for name, value in given.items() if value not in (None, "")}
    if "position_tolerance" in values:
        rotation = radians(values.pop("rotation_tolerance_deg"))
        values["tolerance"] = Tolerance(values.pop("position_tolerance"), rotation)
    return values


def check_ranges(options: Any) -> None:
    for each in fields(options):
        declared, value = each.metadata.get("option"), getattr(options, each.name)
        if declared and declared.allowed and value is not None and value not in declared.allowed:
            noun = declared.noun or each.name
            raise InputError(f"{noun} must be {declared.allowed.text}, not {value:g}")
