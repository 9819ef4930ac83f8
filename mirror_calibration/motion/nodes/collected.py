"""The drive that the motion node has collected."""

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations
from mirror_calibration.motion.collection import OdometryLog, keep_view
from mirror_calibration.sources.collected import CollectedViews
from mirror_calibration.sources.events import Event, view_event
from mirror_calibration.sources.journal import Journal


class MotionDrive(CollectedViews):
    """`moving` is the frame that the odometry follows. The `resumed` views are among the `views`.

    `solved` are the stamps of the views that a saved answer holds, which stay in use but not on
    disk. Whenever the drive is thinned, so is the journal.
    """

    def __init__(self, journal: Journal, time_offset: float) -> None:
        super().__init__(journal)
        self._time_offset = time_offset
        self.moving = ""
        self.odometry = OdometryLog()
        self.solved: set[float] = set()

    def add_view(self, rows: Observations) -> None:
        count = len(self.views)
        if self._keep(rows):
            self._record(view_event(rows), thinned=len(self.views) <= count)

    def add_odometry(self, stamp: float, pose: Pose, covariance: Floats, moving: str) -> None:
        self.moving, count = moving, len(self.odometry.stamps)
        if self.odometry.add(stamp, pose, covariance):
            event = ["samples", moving, self.odometry.samples(-1)]
            self._record(event, thinned=len(self.odometry.stamps) <= count)

    def admit_resumed(self) -> None:
        for rows in self.resumed:
            self._keep(rows)

    def preamble(self) -> list[Event]:
        return [*super().preamble(), ["samples", self.moving, self.odometry.samples()]]

    def replay(self, event: Event) -> None:
        if event[0] != "samples":
            super().replay(event)
            return
        _, self.moving, samples = event
        for sample in samples:
            self.odometry.add_sample(sample)

    def _keep(self, rows: Observations) -> bool:
        return keep_view(self.views, rows, self.odometry.trajectory, self._time_offset)

    def _record(self, event: Event, *, thinned: bool) -> None:
        self.journal.add(event)
        if thinned:
            unsolved = [view for view in self.views if view.stamp[0] not in self.solved]
            self.journal.replace([*self.preamble(), *map(view_event, unsolved)])
