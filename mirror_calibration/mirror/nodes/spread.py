"""A growing list of views, summed up at a cost that does not grow."""

from collections.abc import Container, Iterable

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.mirror.selection import pixel_table, rms_distances
from mirror_calibration.model.observations import Observations
from mirror_calibration.report.overlay import outline

# Enough to show where the mirror has been, and few enough to draw on every image.
MAX_POSES = 30
# An estimate from these takes under a second, and each pose gets a run of 8 frames.
MAX_SAMPLE = 8 * MAX_POSES
# A hand takes about this long to bring the mirror somewhere unrelated.
_INDEPENDENT_SECONDS = 1.0


class Spread:
    """`poses` are views at least `spacing` RMS pixels apart, and further once there are many.

    `independent` counts a view of a resting mirror as one, and a video's frames as one a second.
    Those views are the `counted`.
    """

    def __init__(self, features: Iterable[str], spacing: float) -> None:
        self._columns = {name: column for column, name in enumerate(features)}
        self._spacing = spacing
        self.views: list[Observations] = []
        self.counted: list[Observations] = []
        self._counted_at = np.nan
        self._poses: dict[int, tuple[int, Floats]] = {}  # by slot: place in `views`, and outline
        self._tables = np.full((MAX_POSES, len(self._columns), 2), np.nan)
        self._placements = np.full(MAX_POSES, None)
        self._distances = np.full((MAX_POSES, MAX_POSES), np.inf)

    @property
    def independent(self) -> int:
        return len(self.counted)

    @property
    def poses(self) -> list[Observations]:
        return [self.views[place] for place in self._places]

    @property
    def outlines(self) -> list[Floats]:
        return [corners for _, corners in self._poses.values()]

    def add(self, view: Observations, *, at_rest: bool) -> None:
        stamp = float(view.stamp[0])
        if at_rest or not abs(stamp - self._counted_at) < _INDEPENDENT_SECONDS:
            self.counted.append(view)
            self._counted_at = stamp
        self.views.append(view)
        table, placement = pixel_table(self._columns, view), str(view.placement[0])
        apart = rms_distances(table, self._tables)
        distances = np.where(self._placements == placement, apart, np.inf)
        slot, least = len(self._poses), self._spacing
        if slot == MAX_POSES:  # in place of one of the closest two
            slot, least = int(self._distances.min(axis=1).argmin()), self._distances.min()
        if distances.min() >= least:
            distances[slot] = np.inf
            self._distances[slot] = self._distances[:, slot] = distances
            self._tables[slot], self._placements[slot] = table, placement
            self._poses[slot] = len(self.views) - 1, outline(view.pixel)

    def extend(self, later: "Spread") -> None:
        counted = self.counted + later.counted
        for view in later.views:
            self.add(view, at_rest=False)
        self.counted = counted

    def without(self, views: Container[Observations]) -> "Spread":
        rest = Spread(self._columns, self._spacing)
        for view in self.views:
            if view not in views:
                rest.add(view, at_rest=False)
        rest.counted = [view for view in self.counted if view not in views]
        return rest

    def distance(self, first: Observations, second: Observations) -> float:
        """In RMS pixels; infinite if they share no feature."""
        return float(rms_distances(*(pixel_table(self._columns, view) for view in (first, second))))

    def sample(self) -> list[Observations]:
        """All the views, or if they are many, a run of frames about each pose, and the latest."""
        count = len(self.views)
        if count <= MAX_SAMPLE:
            return list(self.views)
        length = MAX_SAMPLE // len(self._poses)
        starts = np.clip([*self._places, count], length // 2, count - length + length // 2)
        runs = starts[:, None] - length // 2 + np.arange(length)
        return [self.views[place] for place in np.unique(runs)]

    @property
    def _places(self) -> list[int]:
        return sorted(place for place, _ in self._poses.values())
