"""A URDF's joints, and a copy of its text with one origin replaced and every other byte kept."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from xml.parsers import expat

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.documents import MAX_BYTES, to_array
from mirror_calibration.formats.text import naming, read_bytes, xml_text
from mirror_calibration.formats.xacro import SOURCE, expand_command, expanded
from mirror_calibration.geometry.arrays import Floats, unit
from mirror_calibration.geometry.pose import Pose

MAX_JOINTS = 5000
MAX_ELEMENTS = 1_000_000
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")


def _bare(name: str) -> str:
    """Without the `${prefix}` that a xacro file may put before every name."""
    return re.sub(r"^\$[{(].*?[})]/?(?=\w)", "", name)


@dataclass(frozen=True, eq=False)
class Joint:
    """`parts` holds the attributes of each child element, and `places` where it starts in the file
    as UTF-8. `source` is FILE:LINE of its origin, or of itself if it has none, in expanded xacro.
    In xacro that is not expanded, a joint `has_rival` if another one has the same child.
    """

    name: str
    kind: str
    start: int
    parts: dict[str, dict[str, str]]
    places: dict[str, int]
    source: str = ""
    has_rival: bool = False

    @property
    def parent(self) -> str:
        return _bare(self.parts["parent"].get("link", ""))

    @property
    def child(self) -> str:
        return _bare(self.parts["child"].get("link", ""))

    def pose(self, position: float = 0.0) -> Pose:
        """The child in the parent, the joint being at `position`."""
        if self.has_rival:
            raise InputError(f"joint {self.name} is defined in several ways")
        origin = Pose.from_rpy(
            self._vector("origin", "xyz", "0 0 0"), self._vector("origin", "rpy", "0 0 0")
        )
        if self.kind == "fixed":
            return origin
        motion, still = position * unit(self._vector("axis", "xyz", "1 0 0")), np.zeros(3)
        return origin @ Pose.from_rotation_vector(
            *((motion, still) if self.kind == "prismatic" else (still, motion))
        )

    def _vector(self, element: str, key: str, default: str) -> Floats:
        with naming(f"joint {self.name}: {element} {key}"):
            return to_array(self.parts.get(element, {}).get(key, default).split(), 3)


@dataclass(frozen=True, eq=False)
class Urdf:
    """`unexpanded` is for xacro that was read as it stands: why, and what to do."""

    data: bytes
    joints: Mapping[str, Joint]  # by child link
    is_xacro: bool = False
    unexpanded: str = ""

    def named(self, path: Path) -> str:
        """For the start of an error."""
        return f"{path} ({self.unexpanded})" if self.unexpanded else str(path)

    def chain(self, link: str) -> list[Joint]:
        """The joints from a link up to the root."""
        joints: dict[str, Joint] = {}
        while link in self.joints and link not in joints:
            joints[link] = self.joints[link]
            link = joints[link].parent
        return list(joints.values())

    def line_of(self, joint: Joint) -> int:
        """That of its origin, or of itself if it has none."""
        before = xml_text(self.data)[0].encode()[: joint.places.get("origin", joint.start)]
        return len((before + b"<").splitlines())

    def with_origin(self, joint: Joint, element: str) -> bytes:
        """The file with the joint's `<origin>` replaced by `element`, or given one."""
        text, encoding = xml_text(self.data)
        data, start = text.encode(), joint.places.get("origin", joint.start)
        tag = _TAG.match(data, start)
        assert tag
        if "origin" not in joint.places:
            start = tag.end()
        elif not tag[0].endswith(b"/>"):
            element = element.replace("/>", ">")
        return (data[:start] + element.encode() + data[tag.end() :]).decode().encode(encoding)


def read_urdf(path: Path) -> Urdf:
    """Xacro is expanded where that is possible, and is otherwise read as it stands."""
    with naming(path):
        urdf = parse_urdf(read_bytes(path, MAX_BYTES))
    if not urdf.is_xacro:
        return urdf
    try:
        return replace(parse_urdf(expanded(path)), is_xacro=True)
    except InputError as error:
        advice = f"run `{expand_command(path)}` with your launch file's arguments, and give that"
        return replace(urdf, unexpanded=f"xacro, not expanded: {error}; {advice}")


def parse_urdf(data: bytes) -> Urdf:
    found: list[Joint] = []
    open_elements: list[str] = []
    parser, elements, is_xacro = expat.ParserCreate("utf-8"), 0, False

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal elements, is_xacro
        place, source = parser.CurrentByteIndex, attributes.pop(SOURCE, "")
        is_xacro = is_xacro or name.startswith("xacro:") or "${" in "".join(attributes.values())
        if name == "joint":
            kind = attributes.get("type", "")
            found.append(Joint(_bare(attributes.get("name", "")), kind, place, {}, {}, source))
        elif open_elements[-1:] == ["joint"]:
            found[-1].parts[name], found[-1].places[name] = attributes, place
            if source:
                found[-1] = replace(found[-1], source=source)
        open_elements.append(name)
        if (elements := elements + 1) > MAX_ELEMENTS:
            raise InputError(f"more than the limit of {MAX_ELEMENTS:,} elements")

    def refuse_entity(*_: object) -> None:
        raise InputError("XML entities are not supported")

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entity
    parser.EndElementHandler = lambda _: open_elements.pop()
    try:
        parser.Parse(xml_text(data)[0].encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML ({error})") from None
    joints: dict[str, Joint] = {}
    for joint in (joint for joint in found if {"parent", "child"} <= set(joint.parts)):
        other = joints.get(joint.child) if is_xacro else None
        has_rival = bool(other and (other.has_rival or other.parts != joint.parts))
        joints[joint.child] = replace(joint, has_rival=True) if has_rival else joint
        if len(joints) > MAX_JOINTS:
            raise InputError(f"more than the limit of {MAX_JOINTS:,} joints")
    return Urdf(data, joints, is_xacro)
