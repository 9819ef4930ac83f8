"""Data from before a restart: which of them come back, and when they count."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.model.observations import Observations
from mirror_calibration.report.comparison import compare
from mirror_calibration.report.folder import Outcome


def unsolved_views(collected: Path, solved: Path | None) -> list[Observations]:
    """The views of one observations file that the other lacks."""
    used = _pixels(solved)
    views = read_observations(collected).by_image().values()
    return [view for view in views if _keys(view[:1]).isdisjoint(used)]


def is_solved(observations: Observations, solved: Path | None) -> bool:
    """Whether any of them are in that file."""
    return not _keys(observations).isdisjoint(_pixels(solved))


def unless_moved(whole: Outcome, solve_new: Callable[[], Outcome] | None) -> Outcome:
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


def _pixels(file: Path | None) -> set[tuple[str, float, float]]:
    with suppress(InputError):
        return _keys(read_observations(file)) if file else set()
    return set()


def _keys(rows: Observations) -> set[tuple[str, float, float]]:
    return set(zip(rows.image.tolist(), *rows.pixel.T.tolist(), strict=True))
