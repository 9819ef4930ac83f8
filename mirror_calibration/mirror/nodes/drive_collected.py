"""The drive that the solver has collected."""

from collections.abc import Container

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.drive.selection import DriveSelector, Thinning
from mirror_calibration.mirror.nodes.collected import check_features
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED, sheet_prefix
from mirror_calibration.model.target import Target
from mirror_calibration.sources.journal import Journal
from mirror_calibration.sources.odometry import CollectedDrive
from mirror_calibration.sources.views import View

_MAX_SAMPLE = 120  # an estimate from these takes under a second


class DriveViews(CollectedDrive):
    """`sample` has few enough for a running estimate. `added` counts all that were ever taken, and
    `sightings` those of the floor sheet among them."""

    def __init__(
        self,
        journal: Journal,
        target: Target,
        sheet: Target | None,
        selection: SelectionOptions,
        max_views: int,
    ) -> None:
        super().__init__(journal)
        self._target, self._sheet, self._selection = target, sheet, selection
        of_sheet = sheet.points if sheet else ()
        self._features = {*target.points, *(p + n for p in (DIRECT, MIRRORED) for n in of_sheet)}
        self._selectors: dict[Camera, DriveSelector] = {}
        self._sampled = min(_MAX_SAMPLE, max_views)
        self._all, self._few = Thinning(max_views), Thinning(self._sampled)
        self.views, self.sample = self._all.views, self._few.views
        self.added = self.sightings = 0
        self.latest = -float("inf")  # the stamp of the last one taken

    def offer(self, view: View) -> bool:
        """Whether it was taken. One that is not the newest is not: a looping bag counts once."""
        check_features(view.detection, self._features)
        if not self.camera or view.stamp <= self.latest:
            return False
        rows = view.observations()
        rows.check_inside(self.camera)
        if self.camera not in self._selectors:
            selector = DriveSelector(self.camera, self._target.points, self._sheet, self._selection)
            self._selectors = {self.camera: selector}
        if wanted := self._selectors[self.camera].offer(rows):
            self.add_view(rows)
        return wanted

    def tune(self, selection: SelectionOptions) -> None:
        if selection != self._selection:
            self._selection, self._selectors = selection, {}

    def drop(self, views: Container[Observations]) -> None:
        self.sightings -= sum(_shows_sheet(view) for view in self.views if view in views)
        self._all.drop(views)
        # The sample's views need not be among the others, so it is drawn again.
        self._few = Thinning(self._sampled)
        for view in self.views:
            self._few.add(view)
        self.sample = self._few.views
        super().drop(views)

    def _keep(self, rows: Observations) -> bool:
        self.latest, self.added = float(rows.stamp[0]), self.added + 1
        self.sightings += _shows_sheet(rows)
        self._few.add(rows)
        return self._all.add(rows)


def _shows_sheet(view: Observations) -> bool:
    return any(map(sheet_prefix, view.feature.tolist()))
