"""A URDF's joints, and a copy of its text with one origin replaced and every other byte kept."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.documents import MAX_BYTES, to_array
from mirror_calibration.formats.text import naming, read_bytes
from mirror_calibration.geometry.arrays import Floats, unit
from mirror_calibration.geometry.pose import Pose

_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")


def _bare(name: str) -> str:
    """Without the `${prefix}` that a xacro file may put before every name."""
    return re.sub(r"^\$[{(].*?[})]/?(?=\w)", "", name)


@dataclass(frozen=True, eq=False)
class Joint:
    """`parts` holds the attributes of each child element, and `places` where it starts in the file."""

    name: str
    kind: str
    start: int
    parts: dict[str, dict[str, str]]
    places: dict[str, int]

    @property
    def parent(self) -> str:
        return _bare(self.parts["parent"].get("link", ""))

    @property
    def child(self) -> str:
        return _bare(self.parts["child"].get("link", ""))

    def pose(self, position: float = 0.0) -> Pose:
        """The child in the parent, the joint being at `position`."""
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
    data: bytes
    joints: Mapping[str, Joint]  # by child link

    @property
    def is_xacro(self) -> bool:
        live = re.sub(rb"<!--.*?-->", b"", self.data, flags=re.DOTALL)
        return b"<xacro:" in live or b"${" in live

    def chain(self, link: str) -> list[Joint]:
        """The joints from a link up to the root."""
        joints: list[Joint] = []
        while (joint := self.joints.get(link)) and joint not in joints:
            joints.append(joint)
            link = joint.parent
        return joints

    def with_origin(self, joint: Joint, element: str) -> bytes:
        """The file with the joint's `<origin>` replaced by `element`, or given one."""
        start = joint.places.get("origin", joint.start)
        tag = _TAG.match(self.data, start)
        if not tag:
            raise InputError("the URDF must be saved as UTF-8 to be edited")
        if "origin" not in joint.places:
            return self.data[: tag.end()] + element.encode() + self.data[tag.end() :]
        opening = element if tag[0].endswith(b"/>") else element.replace("/>", ">")
        return self.data[:start] + opening.encode() + self.data[tag.end() :]


def read_urdf(path: Path) -> Urdf:
    with naming(path):
        return parse_urdf(read_bytes(path, MAX_BYTES))


def parse_urdf(data: bytes) -> Urdf:
    found: list[Joint] = []
    open_elements: list[str] = []
    parser = expat.ParserCreate()

    def start(name: str, attributes: dict[str, str]) -> None:
        place = parser.CurrentByteIndex
        if name == "joint":
            found.append(
                Joint(_bare(attributes.get("name", "")), attributes.get("type", ""), place, {}, {})
            )
        elif open_elements[-1:] == ["joint"]:
            found[-1].parts[name], found[-1].places[name] = attributes, place
        open_elements.append(name)

    def refuse_entity(*_: object) -> None:
        raise InputError("XML entities are not supported")

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entity
    parser.EndElementHandler = lambda _: open_elements.pop()
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError) as error:
        raise InputError(f"not valid XML ({error})") from None
    return Urdf(
        data, {joint.child: joint for joint in found if {"parent", "child"} <= set(joint.parts)}
    )
