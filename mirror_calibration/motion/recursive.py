"""A recursive estimate, which follows a drive view by view in constant time.

After Chang and Aggarwal (IEEE International Symposium on Intelligent Control, 1991).
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import Floats, cross, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import log, wrap
from mirror_calibration.measurement.floor_path import FloorPath, levelling, on_floor
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.views import SceneViews, TargetViews, scene_views

_WINDOW, _DROPPED = 11, 2
_MIN_TURN = 0.1  # radians between the views used: without a turn there is no axis
_MIN_VARIETY = 0.1  # two steps along one circle determine nothing


def rank_order(values: Floats) -> Floats:
    """Per column, the mean of the middle seven of eleven, or of a like share of fewer."""
    dropped = round(len(values) * _DROPPED / _WINDOW)
    return np.sort(values, axis=0)[dropped : len(values) - dropped].mean(axis=0)


@dataclass(frozen=True, eq=False)
class _View:
    camera_T_scene: Pose
    position: complex
    heading: float


class _HypothesisFilter:
    """The pipeline for one hypothesis of the corner. `discord` sums its differences from odometry."""

    def __init__(self) -> None:
        self.discord = self._weight = 0.0
        self.axis: Floats = np.zeros(3)
        self._turned = np.full(2, _MIN_TURN)  # by the camera, and by the odometry
        self.views: deque[_View] = deque(maxlen=3)
        self.window: deque[Floats] = deque(maxlen=_WINDOW)

    def add(self, view: _View) -> None:
        self.views.append(view)
        if len(self.views) > 1:
            self._update_axis(self.views[-2], view)
        if len(self.views) > 2:
            self._solve_triplet()

    @property
    def _turn_scale(self) -> float:
        return float(self._turned[0] / self._turned[1])

    def _update_axis(self, before: _View, now: _View) -> None:
        turn = float(wrap(now.heading - before.heading))
        seen = log(before.camera_T_scene.rotation @ now.camera_T_scene.rotation.T)
        self._turned += np.clip(norm(seen), abs(turn) / 2, 2 * abs(turn)), abs(turn)
        turn *= self._turn_scale
        error = abs(float(norm(seen)) - abs(turn))
        weight = (5 * error + 0.01) ** -2  # the paper's (13)
        self.axis = unit(self._weight * self.axis + weight * np.sign(turn) * unit(seen))
        self._weight += weight
        self.discord += min(float(norm(seen - turn * self.axis)), _MIN_TURN)

    def _solve_triplet(self) -> None:
        """`pan * seen = shift + (exp(i turn) - 1) * position` for two steps; `pan` has the scale."""
        level = levelling(self.axis)
        rays = np.array([view.camera_T_scene.xyz for view in self.views]) @ level.T
        ground = on_floor(rays) / np.maximum(np.abs(rays[:, 2]), 1e-9)
        shift, turn = FloorPath(
            np.array([view.position for view in self.views]),
            np.array([view.heading for view in self.views]),
        ).steps()
        shift, turn = shift * np.exp(0.5j * (self._turn_scale - 1) * turn), self._turn_scale * turn
        seen, swing = ground[:-1] - np.exp(1j * turn) * ground[1:], np.exp(1j * turn) - 1
        products = shift * swing[::-1]
        if abs(products[0] - products[1]) <= _MIN_VARIETY * np.abs(products).sum():
            return
        pan, position = np.linalg.lstsq(np.column_stack([seen, -swing]), shift, rcond=None)[0]
        ahead = np.array([np.cos(np.angle(pan)), -np.sin(np.angle(pan)), 0]) @ level
        self.window.append(np.array([position.real, position.imag, *ahead]))


class RecursiveEstimate:
    """The pan is filtered as the base's x axis in the camera's frame, which has no seam."""

    def __init__(self) -> None:
        self._filters: list[_HypothesisFilter] = []
        self._marker = -1

    def add_view(self, views: SceneViews, index: int, path: FloorPath) -> None:
        """`path` is the odometry at the views. Of loose markers, one is followed while it is seen."""
        view, body = views.sightings
        shown = np.flatnonzero(view == index)
        if isinstance(views, TargetViews) and views.loose:
            markers = views.markers[body[shown]]
            if self._marker not in markers:
                self._marker = int(markers[norm(views.hypotheses[0].xyz[shown, 0]).argmin()])
                for candidate in self._filters:
                    candidate.views.clear()
            shown = shown[markers == self._marker]
        hypotheses = [poses[shown[0], 0] for poses in views.hypotheses]
        self.add(hypotheses, path.position[index], path.heading[index])

    def add(self, hypotheses: list[Pose], position: complex, heading: float) -> None:
        """Each hypothesis of `camera_T_scene` in the next view, and the odometry at its stamp."""
        self._filters = self._filters or [_HypothesisFilter() for _ in hypotheses]
        views = self._filters[0].views
        if not views or abs(wrap(heading - views[-1].heading)) >= _MIN_TURN:
            for candidate, pose in zip(self._filters, hypotheses, strict=True):
                candidate.add(_View(pose, position, heading))

    @property
    def mount(self) -> Pose | None:
        """`base_T_camera` at a height of zero, once three views determine it."""
        best = min(self._filters, key=lambda candidate: candidate.discord, default=None)
        if not best or not best.window:
            return None
        filtered = rank_order(np.array(best.window))
        left = unit(cross(best.axis, filtered[2:]))
        return Pose(np.array([cross(left, best.axis), left, best.axis]), np.append(filtered[:2], 0))


class DriveProgress:
    """`until` is the stamp of the last view taken in. `swing` is between the extreme headings."""

    def __init__(self) -> None:
        self.estimate = RecursiveEstimate()
        self.until = -np.inf
        self._position, self._heading = 0j, 0.0
        self._headings = np.zeros(2)

    @property
    def swing(self) -> float:
        return float(np.ptp(self._headings))

    def advance(
        self,
        camera: Camera,
        target: Target,
        views: list[Observations],
        odometry: Trajectory,
        offset: float,
    ) -> None:
        """Take in new views. The odometry reaches from `until` to the last of them."""
        stamps = np.array([view.stamp[0] for view in views])
        before = self.until if np.isfinite(self.until) else stamps[0]
        path = Odometry(odometry).path(np.append(before, stamps), corrections(offset=offset))
        shifts, turns = path.between(slice(0, 1), slice(1, None))
        positions = self._position + np.exp(1j * self._heading) * shifts
        headings = self._heading + turns
        self.until, self._position, self._heading = stamps[-1], positions[-1], headings[-1]
        self._headings = np.quantile(np.append(self._headings, headings), [0, 1])
        seen = scene_views(camera, target, Observations.concatenate(views), headings)
        for index in range(len(views)):
            self.estimate.add_view(seen, index, FloorPath(positions, headings))
