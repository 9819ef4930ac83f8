"""Everything that a mirror calibration leaves in its folder."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.formats.cloud import GREY, Cloud, footprint_text, ply_bytes
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorCalibration
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.report.folder import Outcome, input_files
from mirror_calibration.report.mirror_drawing import draw_mirror

BODY_FILE, FOOTPRINT_FILE = "body.ply", "footprint.yaml"


def body_cloud(result: Result, colours: Mapping[str, Any]) -> Cloud:
    rgb = [colours.get(name, (GREY,) * 3) for name in result.points]
    return Cloud(
        np.array(list(result.points.values())).reshape(-1, 3),
        np.array(rgb, np.uint8).reshape(-1, 3),
    )


def mirror_outcome(
    calibration: MirrorCalibration,
    camera: Camera,
    target: Target | None,
    observations: Observations,
    colours: Mapping[str, Any] | None = None,
) -> Outcome:
    """`colours` are the RGB of reconstructed points, by name."""
    result = calibration.result
    products: dict[str, str | bytes] = {}
    if result.points:
        cloud = body_cloud(result, colours or {})
        frame = result.transforms[0].parent if result.transforms else result.details["points_frame"]
        products[BODY_FILE] = ply_bytes(cloud, frame)
    if result.points and target and target.pose:
        from mirror_calibration.mirror.footprint import footprint  # SciPy is slow to import

        with suppress(UndeterminedError):
            outline = footprint(cloud.points)
            products[FOOTPRINT_FILE] = footprint_text(outline.polygon, outline.warnings)
            result = result.with_notes(*outline.warnings)
    files = input_files(camera, target, observations)
    drawing = draw_mirror(calibration, camera, target)
    return Outcome(result, files, drawing, camera.size, products=products)
