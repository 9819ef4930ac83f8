"""Intrinsics as other tools save them, each put in the form of a CameraInfo."""

from types import SimpleNamespace

import numpy as np

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.formats.documents import Section

_KALIBR_DISTORTIONS = {
    **dict.fromkeys(("radtan", "radial-tangential", "plumb_bob", "none"), "plumb_bob"),
    **dict.fromkeys(("equidistant", "equi"), "equidistant"),
}
_KALIBR_LACKING = {
    "omni": "omnidirectional",
    "ds": "double sphere",
    "eucm": "extended unified",
    "fov": "field of view",
}
_ROI = ("x_offset", "y_offset", "width", "height")


def info_in(document: Section, chosen: str = "") -> SimpleNamespace | None:
    """Of a Kalibr camchain or a saved message; None for any other. `chosen` is a camchain's key."""
    chain = [
        key
        for key, value in document.content.items()
        if isinstance(value, dict) and "intrinsics" in value and "camera_matrix" not in document
    ]
    if chain:
        return _from_kalibr(document.section(_choose(document, chain, chosen)))
    if chosen:
        raise InputError(f"is no camchain of Kalibr's, so it has no camera {chosen!r}")
    if "intrinsics" in document and "resolution" in document and "camera_matrix" not in document:
        return _from_kalibr(document)
    is_message = any(key in document for key in ("k", "header", "roi", "binning_x"))
    if is_message and any(isinstance(document.content.get(key), list | str) for key in "kK"):
        return _from_message(document)
    return None


def _choose(document: Section, chain: list[str], chosen: str) -> str:
    if chosen in chain or (len(chain) == 1 and not chosen):
        return chosen or chain[0]
    topics = {name: document.content[name].get("rostopic") for name in chain}
    listed = shortlist([f"{n} ({topic})" if topic else n for n, topic in topics.items()], 10)
    raise InputError(
        f"{f'has no camera {chosen!r}; it ' if chosen else ''}holds Kalibr's cameras {listed}; "
        f"name one after the file's name, as in camchain.yaml:{chain[0]}"
    )


def _from_kalibr(camera: Section) -> SimpleNamespace:
    for key in ("camera_model", "distortion_model"):
        if key in camera and (model := camera.text(key).lower()) in _KALIBR_LACKING:
            raise InputError(
                f"{camera.name(key)}: Kalibr's {model!r} ({_KALIBR_LACKING[model]}) is not "
                "supported; run Kalibr again with pinhole-equi or pinhole-radtan"
            )
    if "camera_model" in camera:
        camera.choice("camera_model", ["pinhole"])
    model = camera.choice("distortion_model", list(_KALIBR_DISTORTIONS))
    key = "distortion_coefficients" if "distortion_coefficients" in camera else "distortion_coeffs"
    (fx, fy, cx, cy), size = camera.array("intrinsics", 4), camera.array("resolution", 2)
    info = {
        "width": size[0],
        "height": size[1],
        "distortion_model": _KALIBR_DISTORTIONS[model],
        "k": [fx, 0, cx, 0, fy, cy, 0, 0, 1],
        "d": [] if model == "none" else camera.array(key, -1).tolist(),
    }
    return _from_message(Section(info))


def _from_message(message: Section) -> SimpleNamespace:
    """ROS 1 has its matrices in capitals."""

    def array(name: str, length: int) -> object:
        key = name.upper() if name.upper() in message else name
        return message.array(key, length) if key in message or name in "kd" else np.zeros(length)

    def integers(section: Section, *keys: str) -> dict[str, int]:
        values = {key: section.integer(key) if key in section else 0 for key in keys}
        if negative := [key for key, value in values.items() if value < 0]:
            raise InputError(f"{section.name(negative[0])}: cannot be negative")
        return values

    return SimpleNamespace(
        **integers(message, "width", "height", "binning_x", "binning_y"),
        roi=SimpleNamespace(**integers(message.optional_section("roi"), *_ROI)),
        distortion_model=message.text("distortion_model").lower()
        if "distortion_model" in message
        else "",
        **{name: array(name, length) for name, length in zip("kdrp", (9, -1, 9, 12), strict=True)},
    )
