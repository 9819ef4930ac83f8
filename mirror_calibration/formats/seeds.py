"""The pixels of plain fiducials in a first frame."""

from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.tables import read_named_rows
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Target
from mirror_calibration.tracking.detection import Detection


def read_seeds(path: Path, camera: Camera | None, target: Target | None) -> Detection:
    """A CSV of `feature,u,v`, checked against the camera and the target where they are given."""
    rows = read_named_rows(path, ("u", "v"))
    for name, pixel in rows.items():
        if target and name not in target.points:
            raise InputError(f"{path}: feature {name!r} is not a point of the target")
        if (pixel < 0).any() or (camera and (pixel >= camera.size).any()):
            raise InputError(f"{path}: feature {name!r} is outside the image")
    return Detection(list(rows), np.array(list(rows.values())))
