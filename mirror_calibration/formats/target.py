"""The target YAML, ours or Kalibr's."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.marks import with_marks
from mirror_calibration.formats.documents import (
    ROTATION_KEYS,
    Section,
    document_text,
    pose_entry,
    read_document,
    to_integer,
)
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.arrays import Floats, unit
from mirror_calibration.model.marks import DIRECTIONS, Marks
from mirror_calibration.model.target import (
    DICTIONARY_SIZES,
    DRAWINGS,
    Aprilgrid,
    Charuco,
    Chessboard,
    Circle,
    Corner,
    Features,
    Marker,
    Markers,
    Pattern,
    Target,
)

MAX_SQUARES_A_SIDE = 200
_MAX_MARKER_SIGMA = 0.5
_FRAME_KEYS = ("frame", "frame_pose")
_KEYS = {
    "chessboard": ("inner_corners", "square", "counts_checked", "white_on_black"),
    "aprilgrid": ("tagCols", "tagRows", "tagSize", "tagSpacing", "codeOffset"),
    "charuco": ("squares", "square", "marker", "dictionary", "ids", "legacy"),
    "markers": ("dictionary", "drawn_by", "markers", "layout_sigma"),
    "features": ("points", "lines", "circles"),
    "corner": (),
}
_COMMON_KEYS = ("type", "pose", "pose_sigma", "pose_correlation")
_KALIBR_CHECKERBOARD = ("targetCols", "targetRows", "colSpacingMeters", "rowSpacingMeters")


def read_target(path: Path) -> Target:
    with naming(path):
        return parse_target(read_document(path))


def parse_target(document: Section) -> Target:
    document, common = _from_kalibr(document), _COMMON_KEYS
    if "type" not in document:
        document.allow(*common, *dict.fromkeys(key for keys in _KEYS.values() for key in keys))
    kind = document.choice("type", list(_KEYS))
    document.allow(*common, *_KEYS[kind])
    pattern = _READERS[kind](document)
    target = Target(pattern, counts_checked=document.flag("counts_checked"))
    section = document.optional_section("pose")
    target = (_marked if "marks" in section.content else _posed)(target, document)
    if not any(key in section.content for key in _FRAME_KEYS):
        return target
    target = replace(target, pose_frame=_frame_name(section, "frame"))
    if "frame_pose" not in section.content:
        return target
    link = section.section("frame_pose")
    pose = link.pose("parent", "child")
    for part in link.pose_omissions():
        link.raw(part)
    if "child" in link and _frame_name(link, "child") != target.pose_frame:
        raise InputError(
            f"pose.frame_pose: is that of {link.text('child')}, not of {target.pose_frame}; remove it"
        )
    return target.placed(_frame_name(link, "parent"), pose)


def _from_kalibr(document: Section) -> Section:
    """Kalibr's file in our words. Any other is left as it is."""
    if "target_type" not in document:
        return document
    if document.text("target_type") == "circlegrid":
        raise InputError(
            "target_type: Kalibr's circlegrid does not give the circles' radius; describe them in "
            "a target of `type: features`"
        )
    kind = document.choice("target_type", ["aprilgrid", "checkerboard"])
    kind = "chessboard" if kind == "checkerboard" else kind
    if "type" in document and document.text("type").lower() != kind:
        raise InputError("type and target_type disagree; keep only one")
    content = {key: value for key, value in document.content.items() if key != "target_type"}
    if kind == "chessboard":
        ours = ("counts_checked", "white_on_black")
        document.allow("target_type", *_KALIBR_CHECKERBOARD, *_COMMON_KEYS, *ours)
        content = {key: value for key, value in content.items() if key not in _KALIBR_CHECKERBOARD}
        content["inner_corners"] = [_count(document, key, 2) for key in _KALIBR_CHECKERBOARD[:2]]
        content["square"] = [document.positive(key) for key in _KALIBR_CHECKERBOARD[2:]]
    return Section(content | {"type": kind})


def _frame_name(section: Section, key: str) -> str:
    if not (name := section.text(key).lstrip("/")):
        raise InputError(f"{section.name(key)}: is empty; name a link")
    return name


def _posed(target: Target, document: Section) -> Target:
    section = document.optional_section("pose")
    return replace(
        target,
        pose=section.pose(*_FRAME_KEYS, "marks") if "pose" in document else None,
        pose_sigma=_pose_sigma(document.optional_section("pose_sigma")),
        omitted=_omissions(document),
        typed_quaternion="quaternion_xyzw" in section,
        pose_correlation=_pose_correlation(document),
    )


def _marked(target: Target, document: Section) -> Target:
    section, stated = document.section("pose"), document.optional_section("pose_sigma")
    for key in ("xyz", "rpy", "quaternion_xyzw", "tilt_deg", "roll_deg"):
        if key in section:
            raise InputError(f"{section.name(key)}: the marks give the whole pose; keep only one")
    if "pose_correlation" in document:
        raise InputError("pose_correlation: the marks give it; keep only one")
    section.allow("marks", "mark_sigma", "facing", "up", *_FRAME_KEYS)
    places, shared = section.section("marks"), _pose_sigma(stated).reshape(2, 3)
    facing, up = (
        section.choice(key, list(DIRECTIONS)) if key in section else "" for key in ("facing", "up")
    )
    marks = Marks(
        {name: places.array(name, 3) for name in places},
        facing,
        up,
        section.positive("mark_sigma") if "mark_sigma" in section else None,
        {key: sigma for key, sigma in zip(("xyz", "rpy"), shared, strict=True) if key in stated},
    )
    with naming("pose.marks"):
        target = with_marks(target, marks)
    return replace(target, omitted=tuple(k for k in _omissions(document) if "markers." in k))


def _marks_entries(marks: Marks) -> dict[str, Any]:
    stated = {"facing": marks.facing, "up": marks.up, "mark_sigma": marks.sigma}
    pose = {key: value for key, value in stated.items() if value}
    places = {name: place.tolist() for name, place in marks.places.items()}
    shared = {key: sigma.tolist() for key, sigma in marks.shared.items()}
    return {"pose": {**pose, "marks": places}} | ({"pose_sigma": shared} if shared else {})


def target_text(target: Target) -> str:
    """What was missing stays so, as an empty key: solving from the copy has the same findings.

    Marks and a frame stay as they were given, the frame with the place that it was found at.
    """
    content, typed = _pattern_entries(target.pattern), target.as_typed
    if target.counts_checked and content["type"] == "chessboard":
        content["counts_checked"] = True
    content |= _marks_entries(typed.marks.marks) if typed.marks else _pose_entries(typed)
    if typed.pose_frame:
        content["pose"] = {"frame": typed.pose_frame, **content.get("pose", {})}
    if placement := target.placement:
        names = {"parent": placement.parent, "child": typed.pose_frame}
        content["pose"]["frame_pose"] = names | pose_entry(placement.parent_T_frame)
    for key in typed.missing:
        *path, last = (int(step) if step.isdigit() else step for step in key.split("."))
        entry: Any = content
        for step in path:
            entry = entry.get(step, {})
        entry[last] = None
    if isinstance(target.pattern, Aprilgrid) and content == _pattern_entries(target.pattern):
        # Plain values alone would go in braces, after which no pose could be added.
        return "".join(f"{key}: {value}\n" for key, value in content.items())
    return document_text(content)


def _pose_entries(target: Target) -> dict[str, Any]:
    content: dict[str, Any] = {}
    if target.pose:
        content["pose"] = pose_entry(target.pose)
        if target.typed_quaternion:
            del content["pose"]["rpy"]
            content["pose"]["quaternion_xyzw"] = target.pose.quaternion.tolist()
    unstated = {"pose_sigma.xyz", "pose_sigma.rpy"} <= set(target.missing)
    if (target.pose or target.pose_sigma.any()) and not unstated:
        sigma = target.pose_sigma.tolist()
        content["pose_sigma"] = {"xyz": sigma[:3], "rpy": sigma[3:]}
        if target.pose_correlation is not None:
            content["pose_correlation"] = target.pose_correlation.tolist()
    return content


def _omissions(document: Section) -> tuple[str, ...]:
    keys = []
    if "pose" in document:
        keys += [f"pose.{part}" for part in document.section("pose").pose_omissions()]
    elif "pose" in document.content:
        keys.append("pose")
    sigma = document.optional_section("pose_sigma")
    keys += [f"pose_sigma.{part}" for part in ("xyz", "rpy") if part not in sigma]
    # A marker may go without a place or a turn, but an empty key was meant to be filled in.
    for name in document.optional_section("markers"):
        marker = document.section("markers").section(name)
        typed = {"rpy" if key in ROTATION_KEYS else key for key in marker}
        keys += [f"markers.{to_integer(name)}.{p}" for p in marker.pose_omissions() if p in typed]
    return tuple(keys)


def _pose_sigma(section: Section) -> Floats:
    section.allow("xyz", "rpy")
    sigma = np.zeros((2, 3))
    for row, key in enumerate(("xyz", "rpy")):
        if key in section:
            per_axis = isinstance(section.raw(key), list)
            sigma[row] = section.array(key, 3) if per_axis else section.number(key)
    if (sigma < 0).any():
        raise InputError("pose_sigma: cannot be negative")
    return sigma.ravel()


def _pose_correlation(document: Section) -> Floats | None:
    if "pose_correlation" not in document:
        return None
    matrix = document.array("pose_correlation", 6, 6)
    lopsided = max(np.abs(matrix - matrix.T).max(), np.abs(np.diag(matrix) - 1).max())
    if lopsided > 1e-6 or np.linalg.eigvalsh(matrix)[0] < -1e-6:
        raise InputError(
            "pose_correlation: must be symmetric and positive semidefinite, with a diagonal of ones"
        )
    return matrix


def _grid(document: Section, key: str, least: int) -> tuple[int, int]:
    counts = document.array(key, 2)
    if (counts % 1).any() or counts.min() < least or counts.max() > MAX_SQUARES_A_SIDE:
        raise InputError(f"{key}: expected two whole numbers from {least} to {MAX_SQUARES_A_SIDE}")
    return int(counts[0]), int(counts[1])


def _count(document: Section, key: str, least: int) -> int:
    if not least <= (count := document.integer(key)) <= MAX_SQUARES_A_SIDE:
        raise InputError(f"{key}: expected a whole number from {least} to {MAX_SQUARES_A_SIDE}")
    return count


def dictionary_name(document: Section) -> str:
    name = document.text("dictionary")
    prefixed = name if name.upper().startswith("DICT_") else f"DICT_{name}"
    return Section({"dictionary": prefixed}).choice("dictionary", list(DICTIONARY_SIZES))


def _check_ids(ids: list[int], dictionary: str) -> None:
    size = DICTIONARY_SIZES[dictionary]
    if outside := [number for number in ids if not 0 <= number < size]:
        raise InputError(
            f"{dictionary} has ids 0 to {size - 1}, but the target needs {outside[-1]}"
        )
    if len(set(ids)) < len(ids):
        raise InputError("a marker id is given twice")


def _chessboard(document: Section) -> Pattern:
    columns, rows = _grid(document, "inner_corners", 2)
    oblong = isinstance(document.raw("square"), list)
    sides = document.array("square", 2).tolist() if oblong else [document.raw("square")] * 2
    across, down = (Section({"square": side}).positive("square") for side in sides)
    if across != down and columns == rows:
        raise InputError(
            f"with {rows} corners each way, an image cannot show which way its squares are "
            f"{across:g} and which {down:g}; use a board with unequal counts, or with true squares"
        )
    negative = document.flag("white_on_black") if "white_on_black" in document else None
    return Chessboard(
        columns, rows, across, square_down=None if down == across else down, white_on_black=negative
    )


def _aprilgrid(document: Section) -> Pattern:
    columns, rows = _count(document, "tagCols", 1), _count(document, "tagRows", 1)
    size, spacing = document.positive("tagSize"), document.positive("tagSpacing")
    if spacing > 1:
        raise InputError(f"tagSpacing: is the gap divided by tagSize, at most 1, not {spacing:g}")
    first = document.integer("codeOffset") if "codeOffset" in document else 0
    _check_ids(list(range(first, first + columns * rows)), Aprilgrid.dictionary)
    return Aprilgrid(2 * columns, 2 * rows, size, spacing, first)


def _charuco(document: Section) -> Pattern:
    columns, rows = _grid(document, "squares", 3)
    square, marker = document.positive("square"), document.positive("marker")
    if marker >= square:
        raise InputError(f"marker: {marker:g} must be smaller than the square, {square:g}")
    with naming("ids"):
        ids = tuple(map(to_integer, document.array("ids", -1))) if "ids" in document else ()
    dictionary, legacy = dictionary_name(document), document.flag("legacy")
    board = Charuco(columns - 1, rows - 1, square, marker, dictionary, ids, legacy)
    needed = (columns * rows + (not board.starts_black)) // 2
    if ids and len(ids) != needed:
        raise InputError(f"ids: the board has {needed} markers, not {len(ids)}")
    _check_ids(list(ids or board.marker_cells), dictionary)
    return board


def _markers(document: Section) -> Pattern:
    dictionary, section = dictionary_name(document), document.section("markers")
    with naming("markers"):
        ids = [to_integer(key) for key in section]
    if not ids:
        raise InputError("markers: there are none")
    _check_ids(ids, dictionary)
    entries = [section.section(key) for key in section]
    poses = [entry.pose("size", "sigma") for entry in entries]
    sizes = [entry.positive("size") for entry in entries]
    drawn_by = document.choice("drawn_by", DRAWINGS) if "drawn_by" in document else ""
    shared = _marker_sigma(document, "layout_sigma")
    each = map(Marker, sizes, poses, [_marker_sigma(entry, "sigma") or shared for entry in entries])
    markers = Markers(dictionary, dict(zip(ids, each, strict=True)), drawn_by)
    if markers.half_turned and not markers.is_apriltag:
        raise InputError(f"drawn_by: {dictionary} is not a family of AprilTags")
    return markers


def _marker_sigma(parent: Section, key: str) -> tuple[float, float] | None:
    if key not in parent:
        return None
    section = parent.section(key).allow("xyz", "rpy")
    shift, turn = section.number("xyz"), section.number("rpy")
    if min(shift, turn) < 0:
        raise InputError(f"{parent.name(key)}: cannot be negative")
    if max(shift, turn) >= _MAX_MARKER_SIGMA:
        raise InputError(f"{parent.name(key)}: is too large; give metres and radians")
    return shift, turn


def _features(document: Section) -> Pattern:
    points, lines, circles = map(document.optional_section, _KEYS["features"])
    names = [*points, *lines, *circles]
    if not names:
        raise InputError("a features target needs points, lines or circles")
    if len(set(names)) < len(names):
        raise InputError(f"the id {Counter(names).most_common(1)[0][0]!r} names two features")
    features = Features(
        {name: points.array(name, 3) for name in points},
        {name: lines.array(name, 2, 3) for name in lines},
        {name: _circle(circles.section(name)) for name in circles},
    )
    for name, ends in features.lines.items():
        if np.array_equal(ends[0], ends[1]):
            raise InputError(f"{lines.name(name)}: its two points are the same")
    return features


def _circle(section: Section) -> Circle:
    normal = section.allow("center", "normal", "radius").array("normal", 3)
    if not normal.any():
        raise InputError(f"{section.name('normal')}: cannot be zero")
    return Circle(section.array("center", 3), unit(normal), section.positive("radius"))


_READERS: dict[str, Callable[[Section], Pattern]] = {
    "chessboard": _chessboard,
    "charuco": _charuco,
    "aprilgrid": _aprilgrid,
    "markers": _markers,
    "features": _features,
    "corner": lambda _: Corner(),
}


def _pattern_entries(pattern: Pattern) -> dict[str, Any]:
    if isinstance(pattern, Charuco):
        extras = {"ids": list(pattern.ids), "legacy": pattern.legacy}
        return {
            "type": "charuco",
            "squares": [pattern.columns + 1, pattern.rows + 1],
            "square": float(pattern.square),
            "marker": float(pattern.marker),
            "dictionary": pattern.dictionary,
        } | {key: value for key, value in extras.items() if value}
    if isinstance(pattern, Aprilgrid):
        return {
            "type": "aprilgrid",
            "tagCols": pattern.columns // 2,
            "tagRows": pattern.rows // 2,
            "tagSize": float(pattern.square),
            "tagSpacing": float(pattern.spacing),
        } | ({"codeOffset": pattern.first_id} if pattern.first_id else {})
    if isinstance(pattern, Chessboard):
        across, down, negative = float(pattern.square), pattern.square_down, pattern.white_on_black
        return {
            "type": "chessboard",
            "inner_corners": [pattern.columns, pattern.rows],
            "square": [across, float(down)] if down else across,
        } | ({} if negative is None else {"white_on_black": negative})
    if isinstance(pattern, Markers):
        markers = {
            number: {"size": float(marker.size), **pose_entry(marker.target_T_marker)}
            | (
                {"sigma": dict(zip(("xyz", "rpy"), marker.sigma, strict=True))}
                if marker.sigma
                else {}
            )
            for number, marker in pattern.markers.items()
        }
        drawing = {"drawn_by": pattern.drawn_by} if pattern.drawn_by else {}
        return {"type": "markers", "dictionary": pattern.dictionary, **drawing, "markers": markers}
    if isinstance(pattern, Corner):
        return {"type": "corner"}
    groups = {
        "points": {name: point.tolist() for name, point in pattern.points.items()},
        "lines": {name: ends.tolist() for name, ends in pattern.lines.items()},
        "circles": {
            name: {
                "center": c.center.tolist(),
                "normal": c.normal.tolist(),
                "radius": float(c.radius),
            }
            for name, c in pattern.circles.items()
        },
    }
    return {"type": "features"} | {key: group for key, group in groups.items() if group}
