"""What the joint fit says of the equipment, for the result and for people."""

from typing import Any

import numpy as np

from mirror_calibration.estimation.significance import LIKELY, is_significant
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.equipment_priors import PRINT
from mirror_calibration.measurement.intrinsics import wrong_intrinsics
from mirror_calibration.measurement.marker_layout import MarkerLayout, layout_findings
from mirror_calibration.measurement.print_shape import OF_A_PRINT
from mirror_calibration.measurement.ruler import with_ruler
from mirror_calibration.mirror.equipment import GLASS, READOUT
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.target import Target

_INSTALL = (
    "To use them, if these were raw images, copy camera_refined.yaml over the file in the driver's "
    "camera_info_url, or call the solver's ~/install_intrinsics."
)
UNKNOWNS = {
    PRINT: ("stretch", "shear", "bow_x", "bow_y", "twist"),
    GLASS: ("thickness", "curvature", "astigmatism", "oblique_astigmatism"),
    READOUT: ("seconds",),
}
_FISHEYE, _PINHOLE = ("k1", "k2", "k3", "k4"), ("k1", "k2", "p1", "p2", "k3")
WORSE_THAN_EXPECTED = {
    "curvature": "The mirror is more curved than expected.",
    "stretch": "The print is more stretched than expected, so its size is in doubt too.",
    "bow": "The print is more bowed than expected.",
}
_MAX_SAMPLED_PIXELS = 500


def intrinsics_offset(given: Camera, solution: MirrorSolution) -> float:
    """The RMS distance, over the pixels seen, between where the two cameras show the same ray."""
    pixels = solution.views.pixels[:: 1 + len(solution.views.pixels) // _MAX_SAMPLED_PIXELS]
    return float(np.sqrt(np.mean(norm(given.project(solution.camera.rays(pixels)) - pixels) ** 2)))


def intrinsics_findings(given: Camera, solution: MirrorSolution) -> list[Finding]:
    """If they are further off than an ordinary calibration leaves them."""
    assert solution.equipment
    if not solution.equipment.lens_scales:
        return []
    remedy = "install camera_refined.yaml"
    return [wrong_intrinsics(given, solution.camera, used=True, remedy=remedy)]


def marker_findings(solution: MirrorSolution) -> list[Finding]:
    """On loose markers that are further off than a ruler leaves them."""
    if not solution.equipment or not (layout := solution.equipment.layout):
        return []
    values, covariance, left_out = _layout_found(solution, layout)
    named = layout_findings(layout.disagreeing(values, covariance, left_out))
    return named + layout.size_findings(values, covariance)


def refined_target(solution: MirrorSolution, target: Target) -> Target | None:
    """With its loose markers where they were found, if that is surely not where they were given."""
    if not solution.equipment or not (layout := solution.equipment.layout):
        return None
    values, covariance, left_out = _layout_found(solution, layout)
    chi_square = float(values @ np.linalg.solve(covariance, values))
    if not is_significant(chi_square, len(values), LIKELY):
        return None
    seen = np.isin(np.arange(len(left_out)), layout.owners(solution.views.points))
    return layout.corrected(with_ruler(target), values, covariance, seen & ~left_out)


def _layout_found(solution: MirrorSolution, layout: MarkerLayout) -> tuple[Floats, Floats, Mask]:
    """Its unknowns, their covariance, and the markers left out. The print's block is the first."""
    own = slice(6 + OF_A_PRINT, 6 + OF_A_PRINT + layout.unknowns)
    left_out = layout.left_out(layout.owners(solution.views.points), solution.inliers)
    values = solution.fit.state[PRINT].value[0, OF_A_PRINT:]
    return values, solution.uncertainty.joint[own, own], left_out


def equipment_notes(given: Camera | None, solution: MirrorSolution) -> list[str]:
    """`given` is None where the intrinsics were estimated from nothing."""
    assert solution.equipment
    lens = "The intrinsics that were found are in camera_refined.yaml."
    if given:
        lens = (
            f"The pose is the camera's true one. The given intrinsics are off by "
            f"{intrinsics_offset(given, solution):.1f} px, and those that go with the pose were fitted."
        )
    scales = solution.equipment.scales
    worse = [note for group, note in WORSE_THAN_EXPECTED.items() if scales.get(group, 1.0) > 1]
    return [f"{lens} {_INSTALL}", *(f"{note} The sigmas allow for that." for note in worse)]


def equipment_details(given: Camera | None, solution: MirrorSolution) -> dict[str, Any]:
    """Each unknown's value and sigma."""
    assert solution.equipment
    blocks = [prior.block for prior in solution.equipment.priors]
    sigmas = np.sqrt(np.diag(solution.uncertainty.joint)[6:].clip(0))
    camera, details = solution.camera, dict[str, Any]()
    for block in blocks:
        values = solution.fit.state[block].value[0]
        sigma, sigmas = np.split(sigmas, [len(values)])
        if block == INTRINSICS:
            names = (
                "fx",
                "fy",
                "cx",
                "cy",
                *(_FISHEYE if camera.model == "equidistant" else _PINHOLE),
            )
            values = np.array(
                [camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion, *[0] * 5]
            )
            sigma = np.append(sigma[:2] * values[:2], sigma[2:])
        else:
            names = UNKNOWNS[block]
            values = values[:OF_A_PRINT] if block == PRINT else values
        entries = [
            {"value": float(f"{v:.7g}"), "sigma": float(f"{s:.3g}")}
            for v, s in zip(values, sigma, strict=False)
        ]
        each = [
            dict(zip(names, entries[k:], strict=False)) for k in range(0, len(entries), len(names))
        ]
        details[block] = each if block == GLASS else each[0]
    if given:
        details["intrinsics_off_px"] = round(intrinsics_offset(given, solution), 3)
    return {"equipment": details}
