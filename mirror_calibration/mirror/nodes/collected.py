"""The views that the solver has taken."""

from collections import Counter
from collections.abc import Container
from dataclasses import replace

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.nodes.spread import Spread
from mirror_calibration.mirror.report.progress import VIEWS_PER_PLACEMENT, Extent
from mirror_calibration.mirror.resumed import MIN_CONFIRMING_VIEWS
from mirror_calibration.mirror.selection import SelectionOptions, ViewSelector
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.sheet_features import sheet_prefix
from mirror_calibration.model.target import Target
from mirror_calibration.sources.collected import CollectedViews
from mirror_calibration.sources.events import view_event
from mirror_calibration.sources.journal import Journal
from mirror_calibration.sources.views import View
from mirror_calibration.tracking.detection import Detection


class MirrorViews(CollectedViews):
    """`numbers` is the present placement of each inner mirror, target side first. The
    list is the caller's, since the mirrors stay where they are when the views start again.

    The `resumed` views do not count until they are admitted.
    """

    def __init__(
        self,
        journal: Journal,
        target: Target,
        numbers: list[int],
        selection: SelectionOptions,
        max_views: int,
    ) -> None:
        super().__init__(journal)
        self._target, self._selection, self._max_views = target, selection, max_views
        self.numbers = numbers
        self._selectors: dict[Camera, ViewSelector] = {}
        self._named: dict[str, Observations] = {}
        self._declined: Observations | None = None  # the frame before, unless it was taken
        self._independent: Counter[str] = Counter()  # by placement
        self.spread = self._resumed_spread = self._spread_of([])

    @property
    def placement(self) -> str:
        return "/".join(map(str, self.numbers))

    @property
    def is_full(self) -> bool:
        return len(self.views) >= self._max_views

    @property
    def extent(self) -> Extent:
        placed = bool(self.numbers) and self._independent[self.placement] >= VIEWS_PER_PLACEMENT
        spread = self.spread
        return Extent(len(self.views), spread.independent, spread.outlines, placed, self.is_full)

    @property
    def can_confirm(self) -> bool:
        """Whether the new views differ enough to test the resumed ones."""
        return min(self.spread.independent, len(self.spread.poses)) >= MIN_CONFIRMING_VIEWS

    @property
    def is_resting(self) -> bool:
        return bool(self.camera) and self._selector.resting

    def tune(self, selection: SelectionOptions, max_views: int) -> None:
        self._selection, self._max_views = selection, max_views
        for selector in self._selectors.values():
            selector.tune(selection)

    def drop(self, views: Container[Observations]) -> None:
        """The selector still knows them, or a mirror that has not moved would be taken again."""
        self._independent.subtract(str(v.placement[0]) for v in self.spread.counted if v in views)
        self.spread = self.spread.without(views)
        self._resumed_spread = self._resumed_spread.without(views)
        self.views = self.spread.views
        super().drop(views)

    def resumed_sample(self) -> list[Observations]:
        return self._resumed_spread.sample() if self.resumed else []

    def next_placement(self, mirror: int) -> None:
        """That mirror has moved, which makes a new placement of every later one too."""
        self.numbers[mirror:] = [self.numbers[mirror] + 1, *[1] * (len(self.numbers) - mirror - 1)]

    def offer(self, view: View) -> bool:
        """Whether it was taken."""
        check_features(view.detection, self._target.points)
        # Once the guidance asks to move an inner mirror, a stream would record that motion.
        if not self.camera or (not self._selection.hold_still and self.extent.placed):
            return False
        still = self._selection.still_angle * self.camera.focal
        rows = view.observations(self.placement)
        rows.check_inside(self.camera)
        if view.name in self._named:  # a bag that loops repeats its stamps
            repeated = self.spread.distance(rows, self._named[view.name]) <= still
            if repeated and not self._selection.hold_still:
                return False
            while view.name in self._named:
                view = replace(view, name=f"{view.name}_{len(self.views)}")
            rows = view.observations(self.placement)
        before, self._declined = self._declined, rows
        if not self._selector.offer(rows):
            return False
        at_rest = before is not None and self.spread.distance(rows, before) <= still
        self._add(rows, at_rest=at_rest or self._selection.hold_still)
        return True

    def _add(self, rows: Observations, *, at_rest: bool) -> None:
        if not self.views:  # the camera is known by now
            self.spread = self._spread_of([])
        counted = self.spread.independent
        self.spread.add(rows, at_rest=at_rest)
        self._independent[self.placement] += self.spread.independent - counted
        self.views, self._named[str(rows.image[0])], self._declined = self.spread.views, rows, None
        self.journal.add(view_event(rows))

    def _spread_of(self, views: list[Observations]) -> Spread:
        focal = self.camera.focal if self.camera else 0.0
        spread = Spread(self._target.points, self._selection.new_angle * focal)
        for view in views:
            spread.add(view, at_rest=self._selection.hold_still)
        return spread

    @property
    def _selector(self) -> ViewSelector:
        assert self.camera is not None
        if self.camera not in self._selectors:
            selector = ViewSelector(self.camera, self._target.points, self._selection)
            self._selectors = {self.camera: selector}
        return self._selectors[self.camera]

    def resume(self) -> None:
        """Go on from the resumed views' last, since which the inner mirrors may have moved."""
        last = str(self.resumed[-1].placement[0])
        numbers = [int(part) for part in last.split("/") if part.isdigit()]
        if len(numbers) != len(self.numbers):
            raise InputError("they are through another number of mirrors")
        self.numbers[:] = numbers
        if numbers:
            self.next_placement(0)
        self._named = {str(view.image[0]): view for view in self.resumed}
        self._resumed_spread = self._spread_of(self.resumed)

    def admit_resumed(self) -> None:
        for view in self.resumed if self._selection.hold_still else self.resumed_sample():
            self._selector.remember(view)
        self._resumed_spread.extend(self.spread)
        self.spread, self.views, self.resumed = self._resumed_spread, self._resumed_spread.views, []
        self.journal.resumed = False

    def discard_resumed(self) -> None:
        self.resumed = []
        self._named = {str(view.image[0]): view for view in self.views}
        self.journal.set_aside()
        self.journal.replace([*self.preamble(), *map(view_event, self.views)])


def check_features(detection: Detection, known: Container[str]) -> None:
    for unknown in (name for name in detection.features if name not in known):
        file = "floor_target" if sheet_prefix(unknown) else "target"
        raise InputError(
            f"feature {unknown!r} is not in the solver's {file}; give it the tracker's file"
        )
    if len(set(detection.features)) < len(detection):
        raise InputError("a feature appears twice in one message")
