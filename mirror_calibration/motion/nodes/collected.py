"""The drive that the motion node has collected."""

from mirror_calibration.model.observations import Observations
from mirror_calibration.motion.collection import keep_view
from mirror_calibration.sources.journal import Journal
from mirror_calibration.sources.odometry import CollectedDrive


class MotionDrive(CollectedDrive):
    def __init__(self, journal: Journal, time_offset: float) -> None:
        super().__init__(journal)
        self._time_offset = time_offset

    def _keep(self, rows: Observations) -> bool:
        return keep_view(self.views, rows, self.odometry.trajectory, self._time_offset)
