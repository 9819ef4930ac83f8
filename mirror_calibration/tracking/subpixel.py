"""Chessboard corners and straight edges to a fraction of a pixel, on the image as it arrived."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, norm, times, transposed
from mirror_calibration.tracking.detection import Image

_MAX_SIGMA = 8.0


def sample(grey: Image, pixels: Floats) -> Floats:
    """Bilinear grey levels at pixels (..., 2). `cv2.remap` would round them to 1/32."""
    height, width = grey.shape
    x, y = np.clip(pixels[..., 0], 0, width - 1.001), np.clip(pixels[..., 1], 0, height - 1.001)
    column, row = x.astype(np.intp), y.astype(np.intp)
    right, down = x - column, y - row
    upper = (1 - right) * grey[row, column] + right * grey[row, column + 1]
    lower = (1 - right) * grey[row + 1, column] + right * grey[row + 1, column + 1]
    return np.asarray(upper + (lower - upper) * down, dtype=float)


def refine_saddles(grey: Image, guesses: Floats, sigmas: Floats) -> tuple[Floats, Mask]:
    """The saddles of the smoothed image near `guesses` (N, 2), and which were found.

    A chessboard corner looks the same turned by 180 degrees, so whatever the blur, the tilt or the
    gamma, the smoothed image is level exactly there. `sigmas` (N,) set the smoothing, and the
    pattern must keep that symmetry for about 2.5 sigma around.
    """
    sigmas = np.clip(sigmas, 1.0, _MAX_SIGMA)
    reach = int(np.ceil(3.5 * sigmas.max(initial=1.0))) + 2
    steps = np.arange(-reach, reach + 1)
    size = np.array(grey.shape[::-1])
    grid = np.rint(guesses).astype(np.intp)[:, :, None] + steps  # (N, axis, W)
    inside = np.clip(grid, 0, size[:, None] - 1)
    patches = grey[inside[:, 1, :, None], inside[:, 0, None, :]].astype(float)
    patches -= patches[:, reach - 1 : reach + 2, reach - 1 : reach + 2].mean(
        axis=(1, 2), keepdims=True
    )

    corners, scale = guesses.copy(), sigmas[:, None]
    for _ in range(8):
        offsets = (grid - corners[:, :, None]) / scale[..., None]
        bell = np.exp(-0.5 * offsets * offsets)
        kernels = np.stack([bell, offsets * bell, (offsets * offsets - 1) * bell], axis=2)
        moments = kernels[:, 1] @ patches @ transposed(kernels[:, 0])  # (N, order in y, in x)
        gx, gy = moments[:, 0, 1], moments[:, 1, 0]
        xx, xy, yy = moments[:, 0, 2], moments[:, 1, 1], moments[:, 2, 0]
        determinant = np.minimum(xx * yy - xy * xy, -1e-9)
        step = np.column_stack([xy * gy - yy * gx, xy * gx - xx * gy]) / determinant[:, None]
        step = np.clip(step, -0.7, 0.7) * scale
        corners = corners + step
        if np.abs(step).max(initial=0) < 0.02:
            break
    clear = ((corners > 2.5 * scale) & (corners < size - 1 - 2.5 * scale)).all(axis=1)
    near = norm(corners - guesses) < 1.5 * sigmas + 1
    return corners, clear & near & (determinant < -1e-9) & (norm(step) < 0.05)


def saddle_contrast(grey: Image, corners: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """How much darker the top-left and bottom-right of each corner are than the other two sides,
    and how unlike opposite sides are, in grey levels.

    `axes` (N, 2, 2) has as columns the pixel offsets, along the board's x and y, at which to look.
    """
    spots = np.array([[1, 1], [0.6, 0.6], [1, 0.6], [0.6, 1]])
    signs = np.array([[-1, -1], [1, 1], [1, -1], [-1, 1]])
    offsets = times(axes[:, None, None], signs[:, None] * spots)
    levels = sample(grey, corners[:, None, None] + offsets)
    contrast = levels[:, 2:].mean(axis=(1, 2)) - levels[:, :2].mean(axis=(1, 2))
    return contrast, np.abs(levels[:, ::2] - levels[:, 1::2]).max(axis=(1, 2), initial=0)


def refine_edges(
    grey: Image, guesses: Floats, normals: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """The nearest edge along each unit normal, and the rise in grey level across it.

    `guesses` and `normals` are (..., 2), and `reach` (...) is how far the edge is alone either side.
    """
    steps = np.linspace(-1, 1, 17)
    middles = (steps[1:] + steps[:-1]) / 2
    along = normals * reach[..., None]
    points = guesses
    for _ in range(4):
        slopes = np.diff(sample(grey, points[..., None, :] + steps[:, None] * along[..., None, :]))
        rise = slopes.sum(axis=-1)
        weights = (slopes * np.sign(rise)[..., None]).clip(0) ** 2 * (1 - middles**4)
        points = points + (weights @ middles / (weights.sum(axis=-1) + 1e-9))[..., None] * along
    return points, rise
