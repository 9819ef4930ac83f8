"""Where localisation puts the robot at any time, also between its poses."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.spline import cubic_hermite
from mirror_calibration.model.trajectory import Trajectory

_SAME_SPOT = 0.005  # metres, and radians
_SAME_TIME = 1e-4
_METRES_PER_RADIAN = 0.5  # of turning, when it is counted as travel
_GAP = 3.0  # usual intervals; within a longer one the robot may have stood still at any time


def unwrapped(poses: Pose) -> Floats:
    """x, y and a continuous yaw."""
    yaw = np.arctan2(poses.rotation[:, 1, 0], poses.rotation[:, 0, 0])
    return np.column_stack([poses.xyz[:, :2], np.unwrap(yaw)])


def travel(planar: Floats) -> Floats:
    """How far the robot went from each pose to the next."""
    steps = np.diff(planar, axis=0)
    return norm(steps[:, :2]) + _METRES_PER_RADIAN * np.abs(steps[:, 2])


def new_spots(planar: Floats) -> Mask:
    """Which poses have left the spot of the last one that did; the first has."""
    new = np.append(True, (np.abs(np.diff(planar, axis=0)) > 2 * _SAME_SPOT).any(axis=1))
    spot: list[float] = []
    for row in np.flatnonzero(~new).tolist():
        spot = planar[row - 1].tolist() if new[row - 1] else spot
        new[row] = any(abs(a - b) > _SAME_SPOT for a, b in zip(planar[row], spot, strict=True))
    return new


def shifted(poses: Pose, corrections: Floats) -> Pose:
    """Poses moved by x, y and yaw (N, 3), each turning about itself."""
    change = np.zeros((len(corrections), 6))
    change[:, [0, 1, 5]] = corrections
    return poses.perturbed(change)


@dataclass(frozen=True, eq=False)
class Whereabouts:
    """At some times: the base in the map, the number of the spot (fractional between two), and
    whether that is known well enough to use."""

    poses: Pose
    progress: Floats
    known: Mask

    def __getitem__(self, rows: Ints | Mask) -> "Whereabouts":
        return Whereabouts(self.poses[rows], self.progress[rows], self.known[rows])


class Drive:
    """A *spot* is a pose, or a run of poses of a parked robot, which share one error.

    Between poses the robot follows its odometry, or else a curve through the poses.
    """

    def __init__(self, poses: Trajectory, odometry: Trajectory | None = None) -> None:
        self.poses, self._odometry, self._planar = poses, odometry, unwrapped(poses.poses)
        new = new_spots(self._planar)
        self.spots, self.spot_of_pose = np.flatnonzero(new), np.cumsum(new) - 1
        self.steps = travel(self._planar[self.spots])
        self._intervals, self._moves = np.diff(poses.stamps), new[1:]
        self.interval = float(np.median(self._intervals[self._moves])) if len(self.steps) else 0.0
        self._bends = np.zeros((2, len(self._intervals), 3))
        self.bridged = np.zeros(len(self._intervals), dtype=bool)
        if odometry:
            odom_T_base = odometry.at(poses.stamps)
            self._map_T_odom = poses.poses @ odom_T_base.inverse()
            self._mileage = np.append(0, np.cumsum(travel(unwrapped(odometry.poses))))
            miss = (self._map_T_odom[:-1] @ odom_T_base[1:]).minus(poses.poses[1:])
            covered = odometry.covers(poses.stamps)
            agrees = norm(miss) < 0.3 + 0.3 * travel(self._planar)
            self.bridged = covered[:-1] & covered[1:] & agrees

    def bend_through(self, corrections: Floats) -> None:
        """Take the curve from the corrected spots: through the reported ones it would follow noise."""
        planar = self._planar + corrections[self.spot_of_pose]
        spans = self._intervals[:, None]
        slopes = np.diff(planar, axis=0) / spans
        inner = (slopes[:-1] * spans[1:] + slopes[1:] * spans[:-1]) / (spans[:-1] + spans[1:])
        tangents = np.vstack([slopes[:1], inner, slopes[-1:]])
        bends = np.stack([tangents[:-1] - slopes, tangents[1:] - slopes])
        self._bends = bends * spans * (self._moves & ~self._gaps)[:, None]

    def at(self, stamps: Floats) -> Whereabouts:
        times = self.poses.stamps
        distinct, back = np.unique(stamps, return_inverse=True)
        before = (np.searchsorted(times, distinct + _SAME_TIME) - 1).clip(0, len(times) - 2)
        share = ((distinct - times[before]) / self._intervals[before]).clip(0, 1)
        on_pose = np.abs(distinct - times[before + share.round().astype(np.intp)]) <= _SAME_TIME
        share[on_pose] = share[on_pose].round()
        known = on_pose | (self.poses.covers(distinct) & ~self._gaps[before])

        poses = self.poses.poses[before + (share == 1)]
        between = (share > 0) & (share < 1)
        for rows, place in (
            (between & self.bridged[before], self._by_odometry),
            (between & ~self.bridged[before], self._on_curve),
        ):
            if rows.any():
                found, share[rows] = place(distinct[rows], before[rows])
                poses.rotation[rows], poses.xyz[rows] = found.rotation, found.xyz
        progress = self.spot_of_pose[before] + share * self._moves[before]
        return Whereabouts(poses, progress, known)[back]

    @property
    def _gaps(self) -> Mask:
        return self._moves & ~self.bridged & (self._intervals > _GAP * self.interval)

    def _on_curve(self, stamps: Floats, before: Ints) -> tuple[Pose, Floats]:
        share = (stamps - self.poses.stamps[before]) / self._intervals[before]
        bend = cubic_hermite(share[:, None], 0, *self._bends[:, before])[0]
        return shifted(self.poses.at(stamps), bend), share

    def _by_odometry(self, stamps: Floats, before: Ints) -> tuple[Pose, Floats]:
        """Forward from one pose and back from the next, blended by the distance driven."""
        assert self._odometry
        start, now, end = (
            np.interp(times, self._odometry.stamps, self._mileage)
            for times in (self.poses.stamps[before], stamps, self.poses.stamps[before + 1])
        )
        by_time = (stamps - self.poses.stamps[before]) / self._intervals[before]
        share = np.where(end - start > 1e-6, (now - start) / np.maximum(end - start, 1e-6), by_time)
        odom_T_base = self._odometry.at(stamps)
        forward, backward = (self._map_T_odom[i] @ odom_T_base for i in (before, before + 1))
        return forward.towards(backward, share), share
