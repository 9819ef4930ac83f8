"""How far an ordinary calibration and a home print are from what their files say."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.priors import SCALES, Prior
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.print_shape import PrintShape

PRINT = "print"  # a block (1, 5), as `PrintShape.basis`
FOCAL_SIGMA, PRINT_SIGMA = 0.005, 0.002  # relative
# Groups of the intrinsics' prior. A change of focus moves the first alone. The last is what is near
# zero in any camera: the pixels' departure from a square, and the tangential distortion.
FOCAL, LENS, ASPECT = LENS_GROUPS = "focal", "lens", "aspect"
PRINT_GROUPS = "stretch", "bow"

# An ordinary calibration, in units of its focal length's relative sigma. The principal point's is a
# share of the focal length. Then come k1, k2, p1, p2 and k3, or a fisheye's k1 to k4.
_ASPECT, _CENTRE = 0.12, 0.9
_DISTORTION = {"equidistant": [0.8, 0.4, 0.2, 0.1]}
_PINHOLE_DISTORTION = [1.3, 1.3, 0.04, 0.04, 0.6]
# In units of the stretch's sigma: a sheet skews less than it slips. Bows are shares of the size.
_SHEAR, _BOW, _TWIST = 0.25, 0.75, 0.25
EXACT = 1e-7  # the sigma of what the user knows


def print_prior(block: str, shape: PrintShape, sigma: float) -> Prior:
    """`sigma` is the relative one of each axis's stretch."""
    sigmas = sigma * np.array([2**0.5, _SHEAR, _BOW, _BOW, _TWIST])
    sigmas[2:] *= 2 * float(norm(shape.half))
    return diagonal_prior(block, [0] * 5, list(sigmas), ["stretch"] * 2 + ["bow"] * 3)


def diagonal_prior(block: str, mean: list[float], sigmas: list[float], groups: list[str]) -> Prior:
    named = [group if sigma else "" for group, sigma in zip(groups, sigmas, strict=True)]
    return Prior(block, np.array(mean, float), np.diag(np.maximum(sigmas, EXACT)), named)


def lens_prior(camera: Camera, focal_sigma: float, block: str = INTRINSICS) -> Prior:
    """On the corrections of `Camera.corrected`. `focal_sigma` is relative."""
    distortion = _DISTORTION.get(camera.model, _PINHOLE_DISTORTION)
    sigmas = focal_sigma * np.array([1, _ASPECT, *[_CENTRE * camera.focal] * 2, *distortion])
    groups = [FOCAL, ASPECT, *[LENS] * (len(sigmas) - 2)]
    if camera.model not in _DISTORTION:
        groups[6:8] = ASPECT, ASPECT
    prior = diagonal_prior(block, [0] * len(sigmas), list(sigmas), groups)
    root = prior.root.copy()
    root[:2, :2] = [[1, 0.5], [1, -0.5]] @ root[:2, :2]
    return replace(prior, root=root)


def focal_tied_to_lens(scales: Mapping[str, float]) -> dict[str, float]:
    """A calibration that missed the distortion has the focal length wrong too."""
    if not {LENS, FOCAL} <= scales.keys():
        return dict(scales)
    return {**scales, FOCAL: max(scales[FOCAL], scales[LENS] / SCALES[1].item())}
