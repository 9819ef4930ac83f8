"""The observations CSV."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.tables import MAX_BYTES, parse_table, table_text
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.model.observations import Observations, Texts, factorize, image_name
from mirror_calibration.model.target import Features, Target

_MAX_PADDED_CHARACTERS = 2**26
_WHOLE_FLOAT = re.compile(r"\d{1,15}[.,]\d+([eE][-+]?\d{1,2})?")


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
        images, cameras = table.names("image"), table.names("camera")
        if "" in images:
            unnamed = np.flatnonzero(~np.fromiter(map(bool, images), bool))
            if (missing := unnamed[np.isnan(stamps[unnamed])]).size:
                raise InputError(f"line {table.lines[missing[0]]}: has neither image nor stamp")
            if len(unnamed) == len(images) and not any(cameras):  # a row's name is its run's
                starts = np.flatnonzero(np.diff(stamps, prepend=np.nan))
                names = np.array(list(map(repr, stamps[starts].tolist())), object)
                images = names.repeat(np.diff(starts, append=len(stamps))).tolist()
            else:
                name = lru_cache(1024)(image_name)
                for row, stamp in zip(unnamed.tolist(), stamps[unnamed].tolist(), strict=True):
                    images[row] = name(stamp, cameras[row])
        return Observations(
            _array(images),
            _array(table.names("feature", required=True)),
            np.column_stack([table.numbers("u"), table.numbers("v")]),
            stamps,
            _array(table.names("placement")),
            _array(cameras),
        )


def _array(texts: Sequence[str]) -> Texts:
    """NumPy pads every text to the longest, so a large column holds references instead."""
    if not any(texts):
        return np.full(len(texts), "")
    width = max(map(len, texts))
    return np.array(texts, object if width * len(texts) > _MAX_PADDED_CHARACTERS else f"U{width}")


def ids_among(names: Sequence[str], known: Collection[str]) -> list[str]:
    """`7.0`, as pandas or a spreadsheet writes an id, is `7` where only that is known and unused."""
    used = set(names)

    def meant(name: str) -> str:
        if name in known or not _WHOLE_FLOAT.fullmatch(name):
            return name
        number = float(name.replace(",", "."))
        whole = str(int(number))
        return whole if number.is_integer() and whole in known and whole not in used else name

    return list(map(meant, names))


def with_known_ids(
    observations: Observations, target: Target | None, cameras: Collection[str] = ()
) -> Observations:
    """By `ids_among` the target's, and the names of `cameras`, which may see and be seen."""
    features = {*cameras, *(target.points if target else ())}
    if target and isinstance(target.pattern, Features):
        features |= {*target.pattern.lines, *target.pattern.circles}

    def column(texts: Texts, known: Collection[str]) -> Texts:
        names, index = factorize(texts)
        meant = ids_among(names, known)
        return texts if meant == names else np.array(meant, texts.dtype)[index]

    camera = column(observations.camera, cameras) if cameras else observations.camera
    return replace(observations, feature=column(observations.feature, features), camera=camera)


def text_if_of_our_form(path: Path) -> str | None:
    """A table that can be stored as it is, which spares writing every number again."""
    with naming(path):
        text = read_text(path, MAX_BYTES) if path.is_file() else ""  # a pipe gives its text once
    ours = re.match(r"image,feature,u,v(,stamp)?(,placement)?\n", text)
    return text if ours and not re.search(r'[-=+@](?<=[\s,"].)', text) else None  # a formula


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
