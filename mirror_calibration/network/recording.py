"""A drive as it comes in, live or from a bag, thinned so that standing still costs no memory."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations, image_name
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network.options import MAX_POSES, MAX_SIGHTINGS
from mirror_calibration.network.sightings import check_features
from mirror_calibration.network.site import Site, Survey
from mirror_calibration.sources.events import Event, camera_from_fields

POSES, ODOMETRY = "poses", "odometry"
_IMAGES_A_SECOND = 10
_MIN_MOVE_PX, _FAST_MOVE_PX = 2.0, 10.0  # past the second, an image is kept at any rate
_MIN_MOVE = 5e-4  # in metres, and in each number of a quaternion
_WIDTH = 17  # stamp, xyz, quaternion, and the covariance of x, y and yaw
_MAX_ROWS = {POSES: MAX_POSES - 1, ODOMETRY: 2_000_000}
_TOO_FEW_POSES = Finding(
    "no_robot_pose",
    "Too few poses: {} received. Localise the robot, and drive it past the cameras.",
)


class _Track:
    """Poses in time order. Of a run at one place, only the first and the last are kept."""

    def __init__(self) -> None:
        self.values, self.parked = array("d"), array("d")

    @property
    def rows(self) -> Floats:
        return np.array(self.values + self.parked).reshape(-1, _WIDTH)

    def trajectory(self) -> Trajectory | None:
        if len(rows := self.rows) < 2:
            return None
        covariance = rows[:, 8:].reshape(-1, 3, 3) if rows[:, 8:].any() else None
        return Trajectory(rows[:, 0], Pose.from_quaternion(rows[:, 1:4], rows[:, 4:8]), covariance)


class _Images:
    """One observer's stamp, feature number, u and v, row after row."""

    def __init__(self, lens: Camera) -> None:
        self.lens, self.values = lens, array("d")
        self.features: dict[str, int] = {}
        self.moments: set[int] = set()
        self.count, self.newest = 0, -np.inf
        self.last: dict[str, list[float]] = {}


class Recording:
    """Whatever is kept is told to `journal` as a list of plain values, which `replay` takes back.

    What is kept of one topic depends on no other, so a live run and its bag agree.
    """

    def __init__(self, site: Site, journal: Callable[[Event], None] = lambda _: None) -> None:
        self._site, self._journal = site, journal
        self._tracks = {POSES: _Track(), ODOMETRY: _Track()}
        self._images: dict[str, _Images] = {}
        self._rows = 0
        self.restarted = False  # the clock went back, and another drive began

    @property
    def counts(self) -> dict[str, int]:
        """Of images with the target in them, by observer."""
        return {name: images.count for name, images in self._images.items()}

    def image_stamps(self, name: str) -> Floats:
        """Of an observer's images with the target in them."""
        return np.unique(self._images[name].values[::4] if name in self._images else [])

    def length(self, track: str) -> int:
        return (len(self._tracks[track].values) + len(self._tracks[track].parked)) // _WIDTH

    def add_pose(self, track: str, stamp: float, pose: Pose, covariance: Floats) -> None:
        if not np.isfinite(covariance).all() or (np.diag(covariance) < 0).any():
            raise InputError("a pose's variance is negative or not finite")
        row = [stamp, *pose.xyz.tolist(), *pose.quaternion.tolist(), *covariance.ravel().tolist()]
        kept = self._tracks[track]
        if self.restarted:
            return
        if kept.values and stamp <= (kept.parked or kept.values)[-_WIDTH]:
            self.restarted = track == POSES and self._contradicts(kept, stamp, pose)
        elif kept.values and np.abs(np.subtract(row, kept.values[-_WIDTH:])[1:8]).max() < _MIN_MOVE:
            kept.parked = array("d", row)
        elif self.length(track) >= _MAX_ROWS[track]:
            raise InputError(f"the limit of {_MAX_ROWS[track]:,} poses is reached: solve now")
        else:
            self._keep([track, [*kept.parked, *row]])

    def add_image(
        self, name: str, lens: Camera, stamp: float, features: Sequence[str], pixels: Floats
    ) -> bool:
        """False if the observer's earlier images were dropped, because its intrinsics changed."""
        if self.restarted:
            return True
        check_features(self._site, name, features)
        Observations.of_image(image_name(stamp, name), features, pixels).check_inside(lens)
        changed = name in self._images and self._images[name].lens != lens
        if changed or name not in self._images:
            self._keep(["lens", name, asdict(lens)])
        images, seen = self._images[name], dict(zip(features, pixels.tolist(), strict=True))
        before = np.array([images.last.get(feature, [np.inf] * 2) for feature in seen])
        moved = np.abs(before - list(seen.values())).max()
        due = round(stamp * _IMAGES_A_SECOND) not in images.moments
        if (due and moved >= _MIN_MOVE_PX) or (stamp > images.newest and moved >= _FAST_MOVE_PX):
            if self._rows + len(seen) > MAX_SIGHTINGS:
                raise InputError(f"the limit of {MAX_SIGHTINGS:,} sightings is reached: solve now")
            self._keep(["image", name, stamp, seen])
        return not changed

    def replay(self, event: Event) -> None:
        kind, *content = event
        if kind == "lens":
            name, values = content
            if name not in self._site.observers:
                raise InputError(f"the site has no camera {name!r}")
            self._rows -= len(self._images[name].values) // 4 if name in self._images else 0
            self._images[name] = _Images(camera_from_fields(values))
        elif kind == "image":
            name, stamp, seen = content
            images = self._images[name]
            for feature, pixel in seen.items():
                number = images.features.setdefault(feature, len(images.features))
                images.values.extend([stamp, number, *pixel])
            images.moments.add(round(stamp * _IMAGES_A_SECOND))
            images.count, images.newest = images.count + 1, max(stamp, images.newest)
            images.last, self._rows = seen, self._rows + len(seen)
        else:
            self._tracks[kind].values.extend(content[0])
            self._tracks[kind].parked = array("d")

    def drop(self, views: Iterable[Observations]) -> None:
        """Forget these images of `observations`. The journal is the caller's to tell."""
        stamps: dict[str, list[float]] = {}
        for view in views:
            stamps.setdefault(str(view.camera[0]), []).append(float(view.stamp[0]))
        for name, dropped in stamps.items():
            images = self._images[name]
            rows = np.array(images.values).reshape(-1, 4)
            kept = rows[~np.isin(rows[:, 0], dropped)]
            images.values, images.count = array("d", kept.tobytes()), len(np.unique(kept[:, 0]))
            self._rows -= len(rows) - len(kept)

    def preamble(self) -> list[Event]:
        """What a journal that begins part way must begin with."""
        return [["lens", name, asdict(images.lens)] for name, images in self._images.items()]

    def trajectory(self, track: str) -> Trajectory | None:
        return self._tracks[track].trajectory()

    def observations(self) -> Observations:
        parts = []
        for name, images in sorted(self._images.items()):
            rows = np.array(images.values).reshape(-1, 4)
            numbers: Ints = rows[:, 1].astype(np.intp)
            stamps, image = np.unique(rows[:, 0], return_inverse=True)
            labels = np.array([image_name(stamp, name) for stamp in stamps.tolist()], dtype=str)
            features = np.array(list(images.features), dtype=str)[numbers]
            texts = np.full(len(rows), ""), np.full(len(rows), name)
            parts.append(Observations(labels[image], features, rows[:, 2:], rows[:, 0], *texts))
        return Observations.concatenate(parts)

    @property
    def site(self) -> Site:
        """With the intrinsics that the images came with."""
        return self._site.with_intrinsics(
            {name: images.lens for name, images in self._images.items()}
        )

    def survey(self) -> Survey:
        if not (poses := self.trajectory(POSES)):
            raise UndeterminedError(_TOO_FEW_POSES.format(self.length(POSES)))
        return Survey(self.site, poses, self.observations(), self.trajectory(ODOMETRY))

    def _keep(self, event: Event) -> None:
        self.replay(event)
        self._journal(event)

    @staticmethod
    def _contradicts(kept: _Track, stamp: float, pose: Pose) -> bool:
        """A bag that loops repeats what is there, and a latched message may precede it all."""
        rows = kept.rows
        if not rows[0, 0] <= stamp < rows[-1, 0] - 1:
            return False
        there = [np.interp(stamp, rows[:, 0], rows[:, axis]) for axis in (1, 2)]
        return bool(np.abs(pose.xyz[:2] - there).max() > 0.3)
