"""The observations CSV."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.tables import MAX_BYTES, parse_table, table_text
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.model.observations import Observations, image_name

MAX_NAME_LENGTH = 255


def read_observations(path: Path) -> Observations:
    """Rows with no image name are named after their camera and stamp."""
    with naming(path):
        table = parse_table(
            read_text(path, MAX_BYTES),
            required=("feature", "u", "v"),
            optional=("image", "stamp", "placement", "camera"),
        )
        if "image" not in table.columns and "stamp" not in table.columns:
            raise InputError("needs a column 'image' or 'stamp' to tell the views apart")
        stamps = np.full(len(table.lines), np.nan)
        if "stamp" in table.columns:
            stamps = table.numbers("stamp", required="image" not in table.columns)
        images, cameras = table.texts("image"), table.texts("camera")
        if "" in images:
            for row, stamp in enumerate(stamps.tolist()):
                if not images[row] and np.isnan(stamp):
                    raise InputError(f"line {table.lines[row]}: has neither image nor stamp")
                images[row] = images[row] or image_name(stamp, cameras[row])
        features, placements = table.texts("feature", required=True), table.texts("placement")
        if (
            max(max(map(len, set(c))) for c in (images, features, placements, cameras))
            > MAX_NAME_LENGTH
        ):
            raise InputError(f"a name is longer than the limit of {MAX_NAME_LENGTH} characters")
        pixels = np.column_stack([table.numbers("u"), table.numbers("v")])
        return Observations(
            np.array(images),
            np.array(features),
            pixels,
            stamps,
            np.array(placements),
            np.array(cameras),
        )


def text_if_of_our_form(path: Path) -> str | None:
    """A table that can be stored as it is, which spares writing every number again."""
    with naming(path):
        text = read_text(path, MAX_BYTES) if path.is_file() else ""  # a pipe gives its text once
    return text if re.match(r"image,feature,u,v(,stamp)?(,placement)?\n", text) else None


def observations_text(observations: Observations) -> str:
    """Numbers are written in full, so that solving again gives the same answer."""
    columns: dict[str, Sequence[object]] = {
        "image": observations.image.tolist(),
        "feature": observations.feature.tolist(),
        "u": observations.pixel[:, 0].tolist(),
        "v": observations.pixel[:, 1].tolist(),
    }
    if not np.isnan(observations.stamp).all():
        columns["stamp"] = np.where(np.isnan(observations.stamp), None, observations.stamp).tolist()  # type: ignore[call-overload]
    for name, texts in (("placement", observations.placement), ("camera", observations.camera)):
        if (texts != "").any():
            columns[name] = texts.tolist()
    return table_text(columns)
