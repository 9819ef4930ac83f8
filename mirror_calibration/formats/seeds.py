"""The pixels of plain fiducials in a first frame."""

from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.observations import ids_among
from mirror_calibration.formats.tables import read_named_rows
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Target
from mirror_calibration.tracking.detection import Detection


def read_seeds(path: Path, camera: Camera | None, target: Target | None) -> Detection:
    """A CSV of `feature,u,v`, checked against the camera and the target where they are given."""
    names, pixels = read_named_rows(path, ("u", "v"))
    if target:
        points = target.points
        names = ids_among(names, points)
        if unknown := next((name for name in names if name not in points), None):
            raise InputError(f"{path}: feature {unknown!r} is not a point of the target")
    outside = ((pixels < 0) | (pixels >= (camera.size if camera else np.inf))).any(axis=1)
    if outside.any():
        raise InputError(f"{path}: feature {names[outside.argmax()]!r} is outside the image")
    return Detection(names, pixels)
