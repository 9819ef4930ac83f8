"""Odometry as it arrives, in bounded memory, and in a journal beside the views."""

from bisect import bisect_left

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.sources.collected import CollectedViews
from mirror_calibration.sources.events import Event, view_event
from mirror_calibration.sources.journal import Journal

MAX_SAMPLES = 100_000
_REPLAY_LEAD = 30.0  # seconds of a looping bag that may have played before the node listened
_LATE = 1.0  # seconds by which a message may be overtaken without the clock having gone back


class OdometryLog:
    """Samples in time order. Past the limit, every second one is dropped."""

    def __init__(self) -> None:
        self.stamps: list[float] = []
        self._rows: list[Floats] = []
        self._interval = 0.0

    def contradicts(self, stamp: float, pose: Pose) -> bool:
        """Whether the clock went back to begin another drive, rather than to replay this one."""
        if not self.stamps or stamp > self.stamps[-1] - _LATE:
            return False
        if stamp <= self.stamps[0]:
            return stamp < self.stamps[0] - _REPLAY_LEAD
        after = bisect_left(self.stamps, stamp)
        start, end = (row[:12] for row in self._rows[after - 1 : after + 1])
        apart = np.linalg.norm(np.append(pose.xyz, pose.rotation) - end)
        unheard = self.stamps[after] > stamp + _LATE
        return bool(unheard or apart > 2 * np.linalg.norm(end - start) + 1e-3)

    def add(self, stamp: float, pose: Pose, covariance: Floats) -> bool:
        """False for a stamp that is not the newest, which is ignored: a looping bag counts once."""
        return self.add_sample([stamp, *pose.xyz, *pose.rotation.ravel(), *covariance.ravel()])

    def add_sample(self, sample: list[float]) -> bool:
        """Likewise, for one of `samples`."""
        if self.stamps and sample[0] <= self.stamps[-1] + self._interval:
            return False
        self.stamps.append(sample[0])
        self._rows.append(np.array(sample[1:], dtype=float).reshape(21))
        if len(self.stamps) > MAX_SAMPLES:
            del self.stamps[1::2], self._rows[1::2]
            self._interval = 0.75 * float(np.median(np.diff(self.stamps)))
        return True

    def samples(self, first: int = 0) -> list[list[float]]:
        """Each a stamp, xyz, the rotation matrix, and the covariance of x, y and yaw."""
        return np.column_stack([self.stamps[first:], self._rows[first:]]).tolist()

    def trajectory(self, since: float = -np.inf) -> Trajectory | None:
        """From the last sample before `since`; None with fewer than two."""
        first = max(bisect_left(self.stamps, since) - 1, 0)
        if len(self.stamps) - first < 2:
            return None
        xyz, rotation, covariance = np.split(np.array(self._rows[first:]), [3, 12], axis=1)
        return Trajectory(
            np.array(self.stamps[first:]),
            Pose(rotation.reshape(-1, 3, 3), xyz),
            covariance.reshape(-1, 3, 3) if covariance.any() else None,
        )


class CollectedDrive(CollectedViews):
    """`moving` is the frame that the odometry follows. The `resumed` views are among the `views`.

    `solved` are the stamps of the views that a saved answer holds, which stay in use but not on
    disk. Whenever the drive is thinned, so is the journal.
    """

    def __init__(self, journal: Journal) -> None:
        super().__init__(journal)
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

    @property
    def new_views(self) -> list[Observations]:
        """Those since the restart."""
        resumed = {view.stamp[0] for view in self.resumed}
        return [view for view in self.views if view.stamp[0] not in resumed]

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
        """Put it among the `views` if it is wanted, and thin them if they are too many."""
        raise NotImplementedError

    def _record(self, event: Event, *, thinned: bool) -> None:
        self.journal.add(event)
        if thinned:
            unsolved = [view for view in self.views if view.stamp[0] not in self.solved]
            self.journal.replace([*self.preamble(), *map(view_event, unsolved)])
