"""Picking the views of a drive out of a stream, in bounded memory."""

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.selection import (
    Frame,
    Kept,
    SelectionOptions,
    ViewSelector,
    pixel_table,
)
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED, sheet_prefix
from mirror_calibration.model.target import Target

MAX_DRIVE_VIEWS = 1200  # thinning halves them
_MAX_SIGHTINGS = 60  # of the floor sheet, each way that it is seen
_MAX_PICTURED = 30  # natural features are matched between these
_RUN = 5  # frames that are kept together, so that a hand-held mirror's speed can still be told


class _MotionSelector(ViewSelector):
    """Takes a frame once the target is `still_angle` from the last one taken, however slowly."""

    def offer(self, frame: Observations) -> bool:
        table = pixel_table(self._places, frame)
        if np.isfinite(table[:, 0]).sum() < self._min_points:
            return False
        if self._angles(table, self._anchor[None])[0] <= self._options.still_angle:
            return False
        self._anchor = table
        return True


class DriveSelector:
    """Takes a frame in which the target or the floor sheet has moved, so a parked spot counts once.

    Whether the robot moved or a hand-held mirror is all one here. With `hold_still`, only new
    rests are taken.
    """

    def __init__(
        self,
        camera: Camera,
        features: Iterable[str],
        sheet: Target | None,
        options: SelectionOptions,
    ) -> None:
        kind = ViewSelector if options.hold_still else _MotionSelector
        self._target = kind(camera, features, options)
        sparse = options if options.hold_still else replace(options, still_angle=options.new_angle)
        self._sheet = [
            kind(camera, [prefix + name for name in sheet.points], sparse)
            for prefix in (DIRECT, MIRRORED)
            if sheet
        ]

    def offer(self, frame: Observations) -> bool:
        answers = [selector.offer(frame) for selector in (self._target, *self._sheet)]
        return any(answers)


@dataclass
class _Stride:
    """Of a growing `count` of frames, every `step`th run: about `most` frames at most."""

    most: int
    run: int = 1
    step: int = 1
    count: int = 0

    def next_number(self) -> int:
        self.count += 1
        if self.count > self.most * self.step:
            self.step *= 2
        return self.count - 1

    def keeps(self, number: int) -> bool:
        return not number // self.run % self.step


class Thinning:
    """Keeps `views` spread evenly over all that were added. The sheet's sightings count apart."""

    def __init__(self, most: int = MAX_DRIVE_VIEWS) -> None:
        self._strides = {"": _Stride(most, min(_RUN, most))}
        self._strides |= {prefix: _Stride(_MAX_SIGHTINGS) for prefix in (DIRECT, MIRRORED)}
        self.views: list[Observations] = []
        self._numbers: list[dict[str, int]] = []

    def add(self, view: Observations) -> bool:
        """Whether `views` has changed."""
        before = [stride.step for stride in self._strides.values()]
        parts = set(map(sheet_prefix, view.feature.tolist()))
        numbers = {part: self._strides[part].next_number() for part in parts}
        count = len(self.views)
        if wanted := self._keeps(numbers):
            self.views.append(view)
            self._numbers.append(numbers)
        if before != [stride.step for stride in self._strides.values()]:
            self._keep_only(
                [place for place, each in enumerate(self._numbers) if self._keeps(each)]
            )
        return wanted or len(self.views) < count

    def drop(self, views: Container[Observations]) -> None:
        self._keep_only([place for place, view in enumerate(self.views) if view not in views])

    def _keep_only(self, places: list[int]) -> None:
        self.views[:] = [self.views[place] for place in places]
        self._numbers = [self._numbers[place] for place in places]

    def _keeps(self, numbers: dict[str, int]) -> bool:
        return any(self._strides[part].keeps(number) for part, number in numbers.items())


def select_drive_views(
    selector: DriveSelector,
    frames: Iterable[tuple[Observations, Frame]],
    keep: Callable[[Frame], Kept],
) -> list[tuple[Observations, Kept | None]]:
    """What the live solver would take from a recording, and of a few, what `keep` returns."""
    thinning, few = Thinning(), _Stride(_MAX_PICTURED)
    kept: dict[Observations, tuple[int, Kept]] = {}
    for rows, frame in frames:
        if selector.offer(rows) and thinning.add(rows) and few.keeps(number := few.next_number()):
            kept = {view: each for view, each in kept.items() if few.keeps(each[0])}
            kept[rows] = number, keep(frame)
    return [(rows, kept[rows][1] if rows in kept else None) for rows in thinning.views]
