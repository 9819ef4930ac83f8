"""What the camera of a household scene sees: rays are traced on a coarse grid and interpolated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, norm, times, transposed
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import plane_through, reflect
from mirror_calibration.mirror.simulation.glass import trace
from mirror_calibration.mirror.simulation.household import HouseholdScene, Print
from mirror_calibration.simulation.rendering import Surface, speckled_texture, target_surfaces

# Seconds: a webcam in a well-lit room.
EXPOSURE = 0.005
# Fresnel's 4% from the front face, as a share of all that the mirror returns.
GHOST = 0.05
# Pixels between traced rays. On the target, interpolation errs by under 0.01 px.
_FINE, _COARSE = 8, 32
# Pixels (1 sigma) by which textures are smoothed, so that one sample a pixel does not alias.
_FOOTPRINT = 0.6
# Motion blur takes one instant for each pixel moved, up to this many.
_MAX_INSTANTS = 12
# A sheet on the floor is foreshortened, so its rows need a smoothing that its texture lacks.
_ROW_OFFSETS = np.array([0.3, -0.7, 0.0, 0.7, -0.3])[:, None, None, None] * [0, 1]
_ROOM, _REFLECTED_ROOM = 150.0, 100.0
_RIM, _MIRROR_TEXEL = 0.015, 0.001
# A print's texels in a footprint, and the clear ones around it, into which its edge is smoothed.
_SMOOTHING, _PADDING = 1.5, 8
# Each step gains the digits of the print's slope: two or more.
_PRINT_STEPS = 3


@dataclass(frozen=True, eq=False)
class _Grid:
    """Nodes `step` pixels apart, which reach past a box of the image on every side."""

    corner: tuple[int, int]
    size: tuple[int, int]
    step: int

    @property
    def box(self) -> tuple[slice, slice]:
        (left, top), (width, height) = self.corner, self.size
        return slice(top, top + height), slice(left, left + width)

    @property
    def nodes(self) -> Floats:
        axes = [
            start + self.step * (np.arange(length // self.step + 3) - 0.5) - 0.5
            for start, length in zip(self.corner, self.size, strict=True)
        ]
        return np.stack(np.meshgrid(*axes), axis=-1)

    def sample(self, texture: Floats, texels: Floats) -> Floats:
        """The texture at every pixel of the box, given its coordinates at the nodes."""
        step, (width, height) = self.step, self.size
        dense = cv2.resize(texels.clip(-1e4, 1e4).astype(np.float32), None, fx=step, fy=step)
        inside = dense[step : step + height, step : step + width]
        return cv2.remap(texture, inside, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A second print, off the robot. `camera_T_sheet` gives its pose at any stamps."""

    surfaces: list[Surface]
    printed: Print
    camera_T_sheet: Callable[[Floats], Pose]


class HouseholdRenderer:
    """Draws the target, with its ghost, in the last mirror, and that mirror's frame.

    Each row has its own time, and the target moves during the `exposure`. A `sheet` is drawn both
    in the mirror and directly.
    """

    def __init__(
        self,
        scene: HouseholdScene,
        *,
        exposure: float = EXPOSURE,
        ghost: float = GHOST,
        sheet: Sheet | None = None,
    ) -> None:
        self._sheet = sheet
        self._scene, self._exposure = scene, exposure
        self._ghost = ghost if scene.glasses[-1].thickness else 0.0
        self._surfaces = target_surfaces(scene.target)
        self._outlines = np.concatenate([_outline(surface) for surface in self._surfaces])
        self._whole = _Grid((0, 0), scene.true_camera.size, _COARSE)
        self._whole_rays = scene.true_camera.rays(self._whole.nodes)
        self._mirror, self._glass = _mirror_textures(scene.half_size)

    def render(self, view: int, blur: float = 0.7, delay: float = 0.0) -> Floats:
        """The noiseless image, `delay` after the stamp of `view`, blurred by `blur` pixels."""
        picture = self._whole.sample(
            self._mirror, self._on_mirror(view, delay, self._whole, self._whole_rays)
        )
        ends = delay + self._exposure * np.array([-0.5, 0.5])
        self._draw_sheet(picture, view, delay, mirrored=True)
        pixels, seen = self._scene.pixels(self._outlines, np.full(2, view), ends)
        outlines = np.split(pixels, len(self._surfaces), axis=1)
        in_sight = np.split(seen, len(self._surfaces), axis=1)
        for surface, outline, visible in zip(self._surfaces, outlines, in_sight, strict=True):
            if visible.any():
                self._draw(picture, surface, outline, view, delay)
        self._draw_sheet(picture, view, delay, mirrored=False)
        # A pixel's own width has a variance of 1/12.
        rest = blur**2 + 1 / 12 - _FOOTPRINT**2
        return cv2.GaussianBlur(picture, (0, 0), np.sqrt(rest)) if rest > 0 else picture

    def _draw_sheet(self, picture: Floats, view: int, delay: float, *, mirrored: bool) -> None:
        scene, sheet = self._scene, self._sheet
        for surface in sheet.surfaces if sheet else ():
            assert sheet is not None
            ends = delay + (self._exposure + scene.readout) * np.array([[-0.5], [0.5]])
            points = sheet.camera_T_sheet(scene.stamps[view] + ends).apply(_outline(surface))
            if mirrored:
                mirror = scene.mirrors(np.full(ends.shape, view), ends)[-1]
                points = reflect(plane_through(mirror.rotation[..., 2], mirror.xyz), points)
            if (points[..., 2] > 0).all() and scene.true_camera.sees(points).any():
                outline = scene.true_camera.project(points)
                self._draw(picture, surface, outline, view, delay, sheet, mirrored=mirrored)

    def _draw(
        self,
        picture: Floats,
        surface: Surface,
        outline: Floats,
        view: int,
        delay: float,
        sheet: Sheet | None = None,
        *,
        mirrored: bool = True,
    ) -> None:
        """`outline` (2, M, 2) is the surface's, at the start and the end of the exposure."""
        scene, size = self._scene, self._scene.true_camera.size
        low = (outline.min(axis=(0, 1)) - _FINE).clip(0, size).astype(int)
        high = (outline.max(axis=(0, 1)) + _FINE).clip(0, size).astype(int)
        grid = _Grid(tuple(low.tolist()), tuple((high - low).tolist()), _FINE)
        if sheet:
            count, rays = len(_ROW_OFFSETS), scene.true_camera.rays(grid.nodes + _ROW_OFFSETS)
        else:
            count = int(np.clip(np.ceil(norm(outline[1] - outline[0]).max()), 1, _MAX_INSTANTS))
            rays = scene.true_camera.rays(grid.nodes)[None]
        instants = delay + self._exposure * ((np.arange(count) + 0.5) / count - 0.5)
        delays = instants[:, None, None] + scene.delay(grid.nodes[:, :1, 1])
        poses = scene.mirrors(np.full(delays.shape, view), delays)
        pose = sheet.camera_T_sheet(scene.stamps[view] + delays) if sheet else scene.camera_T_target
        layer, faint = np.zeros((*grid.size[::-1], 2), np.float32), self._ghost * mirrored
        for ghost, weight in ((False, 1 - faint), (True, faint)):
            if weight:
                traced = (
                    trace(scene.glasses, poses, rays, ghost=ghost) if mirrored else (0 * rays, rays)
                )
                shares = _on_print(surface, (sheet or scene).printed, pose, *traced)
                texture = _print_texture(surface, _resolution(shares[0]))
                inner = np.array(texture.shape[1::-1]) - 2 * _PADDING
                for texels in shares * inner + _PADDING - 0.5:
                    layer += np.float32(weight / count) * grid.sample(texture, texels)
        change = layer[..., 0] - layer[..., 1] * picture[grid.box]
        if mirrored:
            change *= grid.sample(self._glass, self._on_mirror(view, delay, grid, rays[0]))
        picture[grid.box] += change

    def _on_mirror(self, view: int, delay: float, grid: _Grid, rays: Floats) -> Floats:
        """Where rays meet the last mirror, in its texels."""
        delays = delay + self._scene.delay(grid.nodes[:, :1, 1])
        pose = self._scene.mirrors(np.full(delays.shape, view), delays)[-1]
        places = _on_plane(pose.inverse().xyz, times(transposed(pose.rotation), rays))
        return places[..., :2] / _MIRROR_TEXEL + (np.array(self._glass.shape[::-1]) - 1) / 2


def _on_print(
    surface: Surface, printed: Print, camera_T_print: Pose, starts: Floats, rays: Floats
) -> Floats:
    """Where rays meet a surface as it was really printed, as shares of its sides."""
    surface_T_camera = (camera_T_print @ surface.pose).inverse()
    starts, rays = surface_T_camera.apply(starts), times(surface_T_camera.rotation, rays)
    places = _on_plane(starts, rays)
    for _ in range(_PRINT_STEPS):
        nominal = surface.pose.apply(places)
        moved = (printed.apply(nominal) - nominal) @ surface.pose.rotation
        places = _on_plane(starts - moved, rays)
    corner, size = surface.extent[:2], surface.extent[2:] - surface.extent[:2]
    return (places[..., :2] - corner) / size


def _on_plane(starts: Floats, rays: Floats) -> Floats:
    """Where rays meet z = 0; far away for those that do not."""
    return starts - starts[..., 2:] / np.maximum(rays[..., 2:], 1e-3) * rays


def _outline(surface: Surface) -> Floats:
    left, top, right, bottom = surface.extent
    grid = np.meshgrid(np.linspace(left, right, 5), np.linspace(top, bottom, 5), [0.0])
    return surface.pose.apply(np.stack(grid, axis=-1).reshape(-1, 3))


def _resolution(shares: Floats) -> int:
    """Texels across a surface, to a quarter of an octave so that textures are reused."""
    pixels = _FINE / float(np.median(norm(np.diff(shares, axis=1))))
    return round(2 ** (np.round(4 * np.log2(max(pixels, 1) * _SMOOTHING / _FOOTPRINT)) / 4))


@lru_cache(maxsize=128)
def _print_texture(surface: Surface, width: int) -> Floats:
    """Grey level times cover, and cover."""
    rows, columns = surface.texture.shape
    size = min(width, columns), max(round(min(width, columns) * rows / columns), 1)
    grey = cv2.resize(surface.texture, size, interpolation=cv2.INTER_AREA)
    padded = np.pad(np.dstack([grey, np.ones_like(grey)]), [(_PADDING, _PADDING)] * 2 + [(0, 0)])
    return cv2.GaussianBlur(padded, (0, 0), _SMOOTHING * size[0] / width)


def _mirror_textures(half_size: tuple[float, float]) -> tuple[Floats, Floats]:
    """The framed mirror before a plain room, and which of it is glass."""
    width, height = np.rint(2 * np.array(half_size) / _MIRROR_TEXEL).astype(int)
    rim, room = round(_RIM / _MIRROR_TEXEL), 4
    glass = np.pad(np.ones((height, width), np.float32), rim + room)
    grain = np.tile(
        speckled_texture(np.random.default_rng(0), 512), (1 + max(glass.shape) // 512,) * 2
    )
    grain = grain[: height + 2 * rim, : width + 2 * rim]
    mirror = np.pad(grain / 2, room, constant_values=_ROOM)
    mirror[glass > 0] = _REFLECTED_ROOM
    return cv2.GaussianBlur(mirror, (0, 0), _FOOTPRINT), glass
