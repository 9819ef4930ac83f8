"""Data from before a restart: when they count."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Protocol, TypeVar

from mirror_calibration.errors import InputError
from mirror_calibration.model.result import Result
from mirror_calibration.report.comparison import compare


class _HasResult(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def result(self) -> Result: ...


Solved = TypeVar("Solved", bound=_HasResult)


def unless_moved(whole: Solved, solve_new: Callable[[], Solved] | None) -> Solved:
    """The solve of all the data, unless that of the new data alone says otherwise."""
    with suppress(InputError):  # the new data alone may be too few to use at all
        if solve_new and (new := solve_new()).result.transforms:
            answered = bool(whole.result.transforms)
            if not answered or any(each.moved for each in compare(whole.result, new.result)):
                note = "The drive from before the restart disagrees with this one, and is left out."
                return replace(new, result=new.result.with_notes(note))
    note = (
        "This includes a drive from before the restart. If anything has moved since, call ~/reset."
    )
    return replace(whole, result=whole.result.with_notes(note))
