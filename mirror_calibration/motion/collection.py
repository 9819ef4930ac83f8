"""Views and odometry as they arrive, in bounded memory: the same for a live drive and its bag."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.options import MAX_VIEWS

MAX_SAMPLES = 100_000
_REPLAY_LEAD = 30.0  # seconds of a looping bag that may have played before the node listened
_LATE = 1.0  # seconds by which a message may be overtaken without the clock having gone back


def keep_view(
    views: list[Observations],
    view: Observations,
    odometry: Callable[[], Trajectory | None],
    offset: float,
) -> bool:
    """Put it among `views` in time order, unless its stamp is there: a looping bag counts once.

    Of twice as many as a solve uses, those spread best over the drive are kept.
    """
    place = bisect_left(views, view.stamp[0], key=lambda other: other.stamp[0])
    if place < len(views) and views[place].stamp[0] == view.stamp[0]:
        return False
    views.insert(place, view)
    if len(views) >= 2 * MAX_VIEWS:
        stamps = np.array([other.stamp[0] for other in views])
        if driven := odometry():
            chosen = Odometry(driven).path(stamps, corrections(offset=offset)).spread(MAX_VIEWS)
            views[:] = [views[index] for index in chosen]
        else:
            del views[:MAX_VIEWS]
    return True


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
