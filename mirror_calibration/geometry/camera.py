"""Camera models: points of the optical frame to raw pixels, and back."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry import lens
from mirror_calibration.geometry.arrays import Floats, Mask, norm, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import nearest_rotation

_COEFFICIENT_COUNTS = {
    "plumb_bob": (0, 4, 5, 8, 12, 14),
    "rational_polynomial": (0, 4, 5, 8, 12, 14),
    "equidistant": (0, 4),
}
# How many a reader of a CameraInfo expects.
ROS_COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
_NEAREST_DEPTH = 1e-9


@dataclass(frozen=True)
class Camera:
    """Intrinsics as ROS describes them. A size of 0 by 0 means that it is not known.

    Points are projected from the frame of the lens. In a stereo pair that is not the frame which
    the images carry: `rectification` is ROS's R, row by row, and `offset` is P's Tx and Ty in
    metres. Cameras that project alike are equal.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    skew: float = 0.0
    rectification: tuple[float, ...] = field(default=(), compare=False)
    offset: tuple[float, float] = field(default=(0.0, 0.0), compare=False)

    def __post_init__(self) -> None:
        if not np.isfinite([self.fx, self.fy, self.cx, self.cy, self.skew, *self.distortion]).all():
            raise InputError("the intrinsics hold a value that is not finite")
        if self.fx <= 0 or self.fy <= 0:
            raise InputError(
                f"the focal length is {self.fx:g} by {self.fy:g}: the camera is not calibrated; "
                "run camera_calibration first"
            )
        if self.model not in _COEFFICIENT_COUNTS:
            known = ", ".join(_COEFFICIENT_COUNTS)
            raise InputError(f"distortion model {self.model!r} is not one of {known}")
        if len(self.distortion) not in _COEFFICIENT_COUNTS[self.model]:
            raise InputError(f"{self.model} cannot have {len(self.distortion)} coefficients")

    @classmethod
    def guessed(cls, width: int, height: int, model: str = "plumb_bob") -> "Camera":
        """A stand-in for an uncalibrated camera, with an ordinary field of view."""
        focal = 0.8 * max(width, height)
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, model)

    @property
    def matrix(self) -> Floats:
        return np.array([[self.fx, self.skew, self.cx], [0, self.fy, self.cy], [0, 0, 1]], float)

    @property
    def is_stereo(self) -> bool:
        return bool(self.rectification) or any(self.offset)

    @property
    def rectification_matrix(self) -> Floats:
        return np.reshape(self.rectification, (3, 3)) if self.rectification else np.eye(3)

    @property
    def projection_matrix(self) -> Floats:
        """For images that are rectified with this camera's own matrix."""
        shift = [self.fx * self.offset[0], self.fy * self.offset[1], 0.0]
        return np.column_stack([self.matrix, shift])

    @property
    def lens_T_frame(self) -> Pose:
        """By image_geometry, `R x_lens = x_frame + offset`."""
        if not self.is_stereo:
            return Pose.identity()
        lens_T_rectified = Pose(nearest_rotation(self.rectification_matrix.T), np.zeros(3))
        return lens_T_rectified @ Pose(np.eye(3), np.array([*self.offset, 0.0]))

    @property
    def focal(self) -> float:
        return (self.fx + self.fy) / 2

    @property
    def size(self) -> tuple[int, int]:
        """Width and height, taken from the principal point where they are not known."""
        return self.width or round(2 * self.cx + 1), self.height or round(2 * self.cy + 1)

    def resized(self, factor: float) -> "Camera":
        """The camera whose images are this one's, scaled by `factor`."""
        return replace(
            self,
            width=round(self.width * factor),
            height=round(self.height * factor),
            fx=self.fx * factor,
            fy=self.fy * factor,
            cx=(self.cx + 0.5) * factor - 0.5,
            cy=(self.cy + 0.5) * factor - 0.5,
            skew=self.skew * factor,
        )

    def corrected(self, corrections: Floats) -> "Camera":
        """With the logarithms of factors on fx and fy, then as many as are given of the changes to
        cx, cy and the distortion: k1, k2, p1, p2 and k3, or a fisheye's k1 to k4."""
        changes = np.zeros(4 + len(self._coefficients))
        changes[: len(corrections)] = np.nan_to_num(corrections)
        wider, taller = np.exp(changes[:2].clip(-5, 5)).tolist()
        distortion = self.distortion
        if changes[4:].any():
            length = max(len(distortion), 4 if self.model == "equidistant" else 5)
            distortion = tuple((self._coefficients + changes[4:])[:length].tolist())
        return replace(
            self,
            fx=self.fx * wider,
            fy=self.fy * taller,
            cx=self.cx + float(changes[2]),
            cy=self.cy + float(changes[3]),
            skew=self.skew * wider,
            distortion=distortion,
        )

    def intrinsics_jacobian(self, points: Floats, count: int) -> Floats:
        """The derivatives (M, 2, count) of the pixels of points (M, 3) by the first corrections."""
        x, y, z = points.T
        if self.model == "equidistant":
            off_axis = np.maximum(np.hypot(x, y), _NEAREST_DEPTH)
            powers = np.arctan2(off_axis, z)[:, None] ** [3, 5, 7, 9] / off_axis[:, None]
            du, dv = x[:, None] * powers, y[:, None] * powers
        else:
            depth = np.maximum(z, _NEAREST_DEPTH)
            du, dv = lens.rational_by_coefficients(x / depth, y / depth, self._coefficients)
        jacobian = np.zeros((len(points), 2, 4 + du.shape[1]), order="F")
        jacobian[:, 0, 0], jacobian[:, 1, 1] = (self.project(points) - [self.cx, self.cy]).T
        jacobian[:, 0, 2] = jacobian[:, 1, 3] = 1
        jacobian[:, 0, 4:], jacobian[:, 1, 4:] = self.fx * du + self.skew * dv, self.fy * dv
        return jacobian[..., :count]

    def project(self, points: Floats) -> Floats:
        """Points (..., 3) to pixels (..., 2). Only meaningful where `sees` holds."""
        return self.project_with_jacobian(points)[0]

    def project_with_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        """Pixels (..., 2) and their derivatives (..., 2, 3) by the points."""
        jacobian = np.empty((*points.shape[:-1], 2, 3), order="F")
        pixels = np.empty((*points.shape[:-1], 2), order="F")
        lens_model = self._fisheye if self.model == "equidistant" else self._pinhole
        u, v = lens_model(points[..., 0], points[..., 1], points[..., 2], jacobian)
        pixels[..., 0] = self.fx * u + self.skew * v + self.cx
        pixels[..., 1] = self.fy * v + self.cy
        jacobian[..., 0, :] *= self.fx
        if self.skew:
            jacobian[..., 0, :] += self.skew * jacobian[..., 1, :]
        jacobian[..., 1, :] *= self.fy
        return pixels, jacobian

    def rays(self, pixels: Floats) -> Floats:
        """Pixels (..., 2) to unit directions (..., 3), exact wherever the lens is invertible."""
        v = (pixels[..., 1] - self.cy) / self.fy
        u = (pixels[..., 0] - self.cx - self.skew * v) / self.fx
        if self.model == "equidistant":
            return self._fisheye_rays(u, v)
        x, y = self._undistorted(u, v) if any(self.distortion) else (u, v)
        return unit(np.stack([x, y, np.ones_like(x)], axis=-1))

    def sees(self, points: Floats, margin: float = 0.0) -> Mask:
        """Whether points fall `margin` pixels inside the image, and not by the lens folding."""
        pixels = self.project(points)
        inside = ((pixels >= margin) & (pixels <= np.array(self.size) - 1 - margin)).all(axis=-1)
        return inside & (points[..., 2] > norm(points) * np.cos(self._radial_table[0][-1]))

    @cached_property
    def _coefficients(self) -> Floats:
        count = _COEFFICIENT_COUNTS[self.model][-1]
        return np.pad(np.array(self.distortion, float), (0, count - len(self.distortion)))

    @cached_property
    def _radial_table(self) -> tuple[Floats, Floats]:
        """Angles from the axis and their image radii, as far as the radius keeps growing."""
        if self.model == "equidistant":
            angles = np.linspace(0, 0.99 * np.pi, 1024)
            radii = lens.fisheye_radius(angles, self._coefficients)[0]
        else:
            angles = np.linspace(0, 0.49 * np.pi, 1024)
            radial = self._coefficients * np.isin(np.arange(14), (0, 1, 4, 5, 6, 7))
            radii = lens.rational(np.tan(angles), np.zeros_like(angles), radial)[0]
        end = 1 + int(np.argmin(np.append(np.diff(radii) > 0, False)))
        return angles[:end], radii[:end]

    def _pinhole(self, x: Floats, y: Floats, z: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        scale = 1 / np.maximum(z, _NEAREST_DEPTH)
        x, y = x * scale, y * scale
        one, zero = np.ones(()), np.zeros(())
        u, v, ux, uy, vx, vy = (
            lens.rational(x, y, self._coefficients)
            if any(self.distortion)
            else (x, y, one, zero, zero, one)
        )
        for row, (by_x, by_y) in enumerate(((ux * scale, uy * scale), (vx * scale, vy * scale))):
            jacobian[..., row, 0], jacobian[..., row, 1] = by_x, by_y
            jacobian[..., row, 2] = -(by_x * x + by_y * y)
        return u, v

    def _fisheye(self, x: Floats, y: Floats, z: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        off_axis = np.maximum(np.hypot(x, y), _NEAREST_DEPTH)
        radius, slope = lens.fisheye_radius(np.arctan2(off_axis, z), self._coefficients)
        gain, rate = radius / off_axis, slope / (off_axis * off_axis + z * z)
        bend = (rate * z - gain) / (off_axis * off_axis)
        jacobian[..., 0, 0], jacobian[..., 1, 1] = gain + bend * x * x, gain + bend * y * y
        jacobian[..., 0, 1] = jacobian[..., 1, 0] = bend * x * y
        jacobian[..., 0, 2], jacobian[..., 1, 2] = -rate * x, -rate * y
        return gain * x, gain * y

    def _undistorted(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Newton's method from the radial table, so that strong lenses converge too."""
        angles, radii = self._radial_table
        radius = np.maximum(np.hypot(u, v), 1e-12)
        gain = np.tan(np.interp(radius, radii, angles)) / radius
        x, y = start = u * gain, v * gain
        limit = np.tan(angles[-1])
        for _ in range(10):
            at_u, at_v, ux, uy, vx, vy = lens.rational(x, y, self._coefficients)
            du, dv = u - at_u, v - at_v
            if max(np.abs(du).max(initial=0), np.abs(dv).max(initial=0)) < 1e-12:
                break
            determinant = np.maximum(ux * vy - uy * vx, 1e-9)
            x, y = x + (vy * du - uy * dv) / determinant, y + (ux * dv - vx * du) / determinant
            shrink = limit / np.maximum(np.hypot(x, y), limit)
            x, y = x * shrink, y * shrink
        beyond_the_lens = np.hypot(du, dv) > 1e-6
        return np.where(beyond_the_lens, start[0], x), np.where(beyond_the_lens, start[1], y)

    def _fisheye_rays(self, u: Floats, v: Floats) -> Floats:
        angles, radii = self._radial_table
        radius = np.maximum(np.hypot(u, v), 1e-12)
        angle = np.interp(radius, radii, angles)
        for _ in range(3):
            at, slope = lens.fisheye_radius(angle, self._coefficients)
            angle = np.clip(angle + (radius - at) / np.maximum(slope, 1e-9), 0, angles[-1])
        gain = np.sin(angle) / radius
        return np.stack([u * gain, v * gain, np.cos(angle)], axis=-1)
