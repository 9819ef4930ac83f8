"""The lines and circles of a model, found in the image from a rough pose."""

from dataclasses import replace

import cv2
import numpy as np

from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Floats, Ints, cross, norm, tangent_basis, times, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.feature_residuals import Pivoted, pose_term, reproject
from mirror_calibration.measurement.feature_rows import LINE, POINT, Model
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.subpixel import refine_edges, sample

_ALONG = np.linspace(-0.88, 0.88, 16)
_SEARCH = 0.06  # radians: how wrong the rough pose may put an edge
_MIN_STEP = 2.0  # grey levels per pixel
_MAX_MISS_PX = 1.2
_MIN_SHARE = 0.45  # of the edges in the image; a solid object hides up to half of its own


class EdgeSearch:
    def __init__(self, camera: Camera, model: Model) -> None:
        self._camera, self._model = camera, model
        curves = np.flatnonzero(model.kind != POINT)
        anchor, axis, size = (
            column[curves, None] for column in (model.anchor, model.axis, model.size)
        )
        angles = np.linspace(0, 2 * np.pi, len(_ALONG), endpoint=False)
        spokes = np.column_stack([np.cos(angles), np.sin(angles)]) @ tangent_basis(axis[:, 0])
        straight = (model.kind[curves] == LINE)[:, None, None]
        offsets = np.where(straight, _ALONG[:, None] * axis, spokes)
        self._points = (anchor + size[..., None] * offsets).reshape(-1, 3)
        self._tangents = np.where(straight, axis, cross(axis, spokes)).reshape(-1, 3)
        self._places = np.repeat(curves, len(_ALONG))

    def find(self, grey: Image, camera_T_target: Pose) -> tuple[Detection, Pose] | None:
        """The edges' pixels and the pose that they give; None unless most edges bear it out."""
        smooth = cv2.GaussianBlur(grey, (0, 0), 1.0)
        pose, reach = camera_T_target, max(_SEARCH * self._camera.focal, 12.0)
        for stage, window in enumerate(np.geomspace(reach, 3.0, 6)):
            places, pixels, normals = self._expected(pose)
            if len(places) < len(_ALONG):
                return None
            steps = np.arange(-round(window) - 1, round(window) + 2)
            strength = _edge_strength(smooth, pixels, normals, steps)
            shifts = _common_shift(strength, normals, reach) if not stage else np.zeros(len(places))
            width = window / 2 if stage else window / 4
            nearness = np.exp(-0.5 * ((steps - shifts[:, None]) / width) ** 2)
            best = (strength * nearness).argmax(axis=1)
            found = strength[np.arange(len(best)), best] > 0
            edges = refine_edges(
                grey, pixels + steps[best, None] * normals, normals, np.full(len(best), 3.0)
            )[0]
            rows = self._model.rows(self._camera, places[found], edges[found])
            if len(rows) < len(_ALONG):
                return None
            for scale in (window / 3, window / 8):
                term = replace(pose_term(rows, 1), cauchy=scale)
                state = {"poses": Pivoted.about(rows, pose[None])}
                pose = solve(state, [term], max_iterations=6, tolerance=0.5).state["poses"].value[0]
        rows = rows[reproject(rows, pose).distance < _MAX_MISS_PX]
        # Texture has an edge near anywhere, but not all along a line.
        expected = np.bincount(places, minlength=len(self._model.names))
        confirmed = np.bincount(rows.feature, minlength=len(expected)) >= np.maximum(
            0.6 * expected, 4
        )
        rows = rows[confirmed[rows.feature]]
        if len(rows) < _MIN_SHARE * len(places):
            return None
        return Detection([self._model.names[k] for k in rows.feature], rows.pixel), pose

    def _expected(self, pose: Pose) -> tuple[Ints, Floats, Floats]:
        """The samples in the image: their features, pixels and unit normals."""
        seen = pose.apply(self._points)
        pixels, by_point = self._camera.project_with_jacobian(seen)
        tangents = times(by_point, self._tangents @ pose.rotation.T)
        inside = self._camera.sees(seen, 4) & (norm(tangents) > 0)
        return self._places[inside], pixels[inside], unit(tangents[inside, ::-1] * [1, -1])


def _edge_strength(smooth: Image, pixels: Floats, normals: Floats, steps: Ints) -> Floats:
    """(N, steps): 0 to 1 where an edge of the expected direction peaks, and 0 elsewhere."""
    spots = pixels[:, None] + steps[:, None] * normals[:, None]
    along = normals[:, None, ::-1] * [1, -1]
    across = np.abs(np.gradient(sample(smooth, spots), axis=1))
    sideways = np.abs(sample(smooth, spots + along) - sample(smooth, spots - along)) / 2
    peak = (across >= np.roll(across, 1, axis=1)) & (across > np.roll(across, -1, axis=1))
    peak[:, [0, -1]] = False
    wanted = peak & (across > _MIN_STEP) & (sideways < 0.5 * across)
    return wanted * across / (across + 3 * _MIN_STEP)


def _common_shift(strength: Floats, normals: Floats, reach: float) -> Floats:
    """Along each normal, the one shift of the image that brings most samples near an edge."""
    near = cv2.GaussianBlur(strength, (0, 1), reach / 10)
    steps = np.linspace(-reach, reach, 21)
    shifts = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    shifts = shifts[norm(shifts) <= reach]
    along = shifts @ normals.T
    support = near[np.arange(len(near)), np.rint(along).astype(int) + near.shape[1] // 2].sum(
        axis=1
    )
    return along[(support * (1 - 0.2 * norm(shifts) / reach)).argmax()]
