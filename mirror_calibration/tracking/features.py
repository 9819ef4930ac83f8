"""Finding a `features` target, seen directly: as a print of dots or squares, or by its edges."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.measurement.feature_residuals import reproject
from mirror_calibration.measurement.feature_rows import POINT, Model
from mirror_calibration.measurement.pnp import estimate_view_poses
from mirror_calibration.model.target import Features, Target
from mirror_calibration.tracking.blobs import THRESHOLDS, dark_blobs
from mirror_calibration.tracking.detection import Detection, Image, to_grey
from mirror_calibration.tracking.dots import find_dots
from mirror_calibration.tracking.flat_marks import Dots, Numbering, flat_marks
from mirror_calibration.tracking.model_edges import EdgeSearch
from mirror_calibration.tracking.squares import find_squares

_MAX_MISFIT = 0.04  # of the pattern's size in the image
_WAYS = [(light, threshold) for light in (False, True) for threshold in THRESHOLDS]


@dataclass(frozen=True, eq=False)
class _Reading:
    """One numbering of what was found. `misfit` is in pixels."""

    detection: Detection
    camera_T_target: Pose
    misfit: float


class FeatureTracker:
    """`rough_pose` is the camera's in the target's parent.

    Edges are looked for from it. It also settles how a symmetric print is turned; without it, the
    print is taken to be as upright as it can be, and seen from its front.
    """

    def __init__(self, camera: Camera, target: Target, rough_pose: Pose | None = None) -> None:
        pattern = target.pattern
        assert isinstance(pattern, Features)
        self._camera, self._model, self._marks = camera, Model(target), flat_marks(pattern)
        self._edges = EdgeSearch(camera, self._model) if pattern.lines or pattern.circles else None
        self._rough = rough_pose.inverse() @ target.parent_T_target if rough_pose else None
        self._last: Pose | None = None
        self._ways, self._frames_lost = _WAYS, 0
        if not self._marks and not (self._edges and rough_pose):
            raise InputError(
                "this target has no code to detect it by, and is no flat print of dots or squares; "
                + (
                    "give a rough pose of the camera, from which its edges are found"
                    if self._edges
                    else "describe its edges as lines, or give its pixels as observations"
                )
            )

    def detect(self, image: Image) -> Detection:
        """A print with no regard to earlier images; edges, which need a guess, as `track` does."""
        if self._marks:
            self._last, self._ways, self._frames_lost = None, _WAYS, 0
        return self.track(image)

    def track(self, image: Image) -> Detection:
        grey = to_grey(image)
        found = (self._print(grey) if self._marks else None) or next(self._by_edges(grey), None)
        if not found:
            return Detection.nothing()
        detection, self._last = found
        return detection

    def _by_edges(self, grey: Image) -> Iterator[tuple[Detection, Pose]]:
        for guess in (self._last, self._rough):
            if self._edges and guess and (found := self._edges.find(grey, guess)):
                # A grid also fits one step along, with a row left over.
                curves = np.count_nonzero(self._model.kind != POINT)
                if not self._marks or len(set(found[0].features)) == curves:
                    yield found

    def _print(self, grey: Image) -> tuple[Detection, Pose] | None:
        """While it is lost, each frame tries the last way that worked and one other in turn."""
        ways, lost = self._ways, self._frames_lost
        for way in [ways[0], ways[1 + lost % (len(ways) - 1)]] if lost else ways:
            light, threshold = way
            shades = 255 - grey if light else grey
            blobs = dark_blobs(shades, *threshold)
            for marks in self._marks:
                numberings = (
                    find_dots(shades, self._camera, marks, blobs)
                    if isinstance(marks, Dots)
                    else find_squares(shades, self._camera, marks, blobs)
                )
                if best := self._choose(list(self._read(numberings, marks.in_target))):
                    self._ways, self._frames_lost = sorted(ways, key=lambda w: w != way), 0
                    return best.detection, best.camera_T_target
        self._frames_lost += 1
        return None

    def _choose(self, readings: list[_Reading]) -> _Reading | None:
        if not readings:
            return None
        least = min(reading.misfit for reading in readings)
        alike = [reading for reading in readings if reading.misfit < 2 * least + 0.15]
        middles = np.array([reading.detection.pixels.mean(axis=0) for reading in alike])
        if norm(middles - middles[0]).max() > alike[0].detection.pixels.std(axis=0).max():
            return None  # two things in sight could be it
        if not (guess := self._last or self._rough):
            centre = self._model.anchor.mean(axis=0)
            in_front = [r for r in alike if r.camera_T_target.inverse().xyz[2] < centre[2]]
            alike, guess = in_front or alike, Pose.identity()
        turns = [angle_between(one.camera_T_target.rotation, guess.rotation) for one in alike]
        return alike[int(np.argmin(turns))]

    def _read(self, numberings: list[Numbering], points: Floats) -> Iterator[_Reading]:
        """Those that a pose explains."""
        if not numberings:
            return
        poses = estimate_view_poses(
            self._camera,
            np.concatenate([points[one.marks] for one in numberings]),
            np.concatenate([one.pixels for one in numberings]),
            np.repeat(np.arange(len(numberings)), [len(one.marks) for one in numberings]),
            len(numberings),
        )
        for index, detection in enumerate(one.detection for one in numberings):
            places = self._model.places(detection.features)
            rows = self._model.rows(self._camera, places, detection.pixels)
            options = poses.candidates[index, poses.valid[index]]
            misfits = np.sqrt(np.square(reproject(rows, options[:, None]).distance).mean(axis=1))
            if misfits.min(initial=np.inf) < _MAX_MISFIT * norm(detection.pixels.std(axis=0)):
                yield _Reading(detection, options[misfits.argmin()], float(misfits.min()))
