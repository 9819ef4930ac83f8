"""Picking views out of a stream: the frames of a moving mirror, and one of each new rest."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.shutter import MAX_FRAME_GAP
from mirror_calibration.model.observations import Observations
from mirror_calibration.options import NOT_NEGATIVE, Range, check_ranges, option

Frame = TypeVar("Frame")
Kept = TypeVar("Kept")
_MIN_STILL_VIEWS = 6
TUNABLE = {"still_angle", "still_frames", "new_angle"}
_RUN = 50  # frames; few of them are at an end, where the mirror's speed is least well known


@dataclass(frozen=True)
class SelectionOptions:
    """Angles are the target's RMS motion in the image, in radians.

    The mirror is still once the target has stayed within `still_angle` for `still_frames` frames,
    or for two frames `still_seconds` apart. A pose is new `new_angle` from every still view taken.
    """

    still_angle: float = option(
        0.003, "motion in the image that counts as still", "radians", allowed=NOT_NEGATIVE
    )
    still_frames: int = option(3, "frames to hold still", allowed=Range(1, np.inf, "1 or more"))
    still_seconds: float = 0.15
    new_angle: float = option(0.02, "from every view taken", "radians", allowed=NOT_NEGATIVE)
    hold_still: bool = option(False, "take no frames of a moving mirror")

    def __post_init__(self) -> None:
        check_ranges(self)


class ViewSelector:
    """Give it each frame's observations in turn. `resting` says whether the last was still.

    Blur needs no test of its own. A steady smear is symmetric, so it leaves a corner where it was
    half way through the exposure; and the tracker drops the corners that it has washed out.
    """

    def __init__(
        self, camera: Camera, features: Iterable[str], options: SelectionOptions | None = None
    ) -> None:
        self.resting = False
        self._focal, self._options = camera.focal, options or SelectionOptions()
        self._places = {name: place for place, name in enumerate(features)}
        self._min_points = min(len(self._places), max(4, min(len(self._places) // 6, 8)))
        self._taken: dict[str, Floats] = {}
        self._anchor, self._anchor_stamp, self._frames = pixel_table(self._places, None), np.nan, 0
        self._previous, self._previous_stamp, self._steps = self._anchor, np.nan, 0

    def offer(self, frame: Observations) -> bool:
        """Whether to take this frame."""
        table = pixel_table(self._places, frame)
        if np.isfinite(table[:, 0]).sum() < self._min_points:
            self._frames, self.resting = 0, False
            return False
        moving = self._is_moving(table, frame.stamp[0])
        self.resting = self._is_still(table, frame.stamp[0])
        if not self.resting:
            return moving
        taken = self._taken.get(frame.placement[0])
        if taken is not None and self._angles(table, taken).min() < self._options.new_angle:
            return False
        self.remember(frame)
        return True

    def _is_still(self, table: Floats, stamp: float) -> bool:
        options = self._options
        if not self._frames or self._angles(table, self._anchor[None])[0] > options.still_angle:
            self._anchor, self._anchor_stamp, self._frames = table, stamp, 0
        self._frames += 1
        held = stamp - self._anchor_stamp >= options.still_seconds
        return bool(held or self._frames >= options.still_frames)

    def _is_moving(self, table: Floats, stamp: float) -> bool:
        """Whether this frame is of a video, and its second step in a row: one alone is a jump."""
        options = self._options
        if options.hold_still:
            return False
        step = self._angles(table, self._previous[None])[0]
        follows = 0 < stamp - self._previous_stamp <= MAX_FRAME_GAP
        moved = follows and step * options.still_frames > options.still_angle
        self._previous, self._previous_stamp = table, stamp
        self._steps = self._steps + 1 if moved else 0
        return self._steps > 1

    def tune(self, options: SelectionOptions) -> None:
        self._options = options

    def remember(self, view: Observations) -> None:
        placement, table = str(view.placement[0]), pixel_table(self._places, view)[None]
        self._taken[placement] = np.concatenate([self._taken.get(placement, table[:0]), table])

    def _angles(self, table: Floats, others: Floats) -> Floats:
        return rms_distances(table, others) / self._focal


def pixel_table(places: Mapping[str, int], view: Observations | None) -> Floats:
    """A row for each feature at its place, which is NaN where the view lacks it."""
    table = np.full((len(places) + 1, 2), np.nan)
    if view:
        table[[places.get(name, -1) for name in view.feature.tolist()]] = view.pixel
    return table[:-1]


def rms_distances(table: Floats, others: Floats) -> Floats:
    """Between pixel tables, over the features that they share; infinite if they share none."""
    squares = np.square(others - table).sum(axis=-1)
    shared = np.isfinite(squares).sum(axis=-1)
    mean = np.nansum(squares, axis=-1) / np.maximum(shared, 1)
    return np.where(shared > 0, np.sqrt(mean), np.inf)


def select_views(
    camera: Camera,
    features: Sequence[str],
    frames: Iterable[tuple[Observations, Frame]],
    keep: Callable[[Frame], Kept],
    *,
    hold_still: bool = True,
) -> list[tuple[Observations, Kept]]:
    """What the live solver would take from a recording; if that is hardly anything, every
    frame in a new pose. Of each frame taken, only what `keep` returns stays in memory."""
    patient = ViewSelector(camera, features, SelectionOptions(hold_still=hold_still))
    eager = ViewSelector(camera, features, SelectionOptions(still_frames=1))
    still: list[tuple[Observations, Kept]] = []
    new: list[tuple[Observations, Kept]] = []
    for rows, frame in frames:
        is_still, is_new = patient.offer(rows), len(still) < _MIN_STILL_VIEWS and eager.offer(rows)
        if is_still or is_new:
            view = rows, keep(frame)
            if is_still:
                still.append(view)
            if is_new:
                new.append(view)
    return new if len(still) < _MIN_STILL_VIEWS and len(new) > 2 * len(still) else still


def in_runs(views: list[Kept], most: int) -> list[Kept]:
    """At `most` that many, in runs of consecutive ones from all through the recording."""
    if len(views) <= most:
        return views
    run = min(_RUN, most)
    starts = np.linspace(0, len(views) - run, most // run).astype(int).tolist()
    return [view for start in starts for view in views[start : start + run]]
