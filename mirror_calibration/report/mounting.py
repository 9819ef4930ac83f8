"""Which joint of a robot carries a camera, and the origin that puts the camera where it was found."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.urdf import Joint, Urdf
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.transform_tree import TransformTree

_CAMERA_WORDS = r"camera|cam|stereo|kinect|prosilica|realsense|zed|oak|d4\d\d"


@dataclass(frozen=True, eq=False)
class Edge:
    parent: str
    child: str
    pose: Pose

    def matches(self, other: "Edge") -> bool:
        same_frames = (self.parent, self.child) == (other.parent, other.child)
        return same_frames and bool(np.abs(self.pose.minus(other.pose)).max() < 1e-9)


@dataclass(frozen=True, eq=False)
class Robot:
    """What is known of a robot's frames. `tf` is what others publish, and `earlier` what we did."""

    tf: TransformTree = field(default_factory=TransformTree)
    urdf: Urdf | None = None
    earlier: Sequence[Edge] = ()

    def frames(self, positions: Mapping[str, float] | None = None) -> TransformTree:
        """The URDF's and tf's; moving joints that tf lacks are at `positions`, or at zero."""
        tree = TransformTree()
        for joint in self.urdf.joints.values() if self.urdf else ():
            with suppress(InputError):  # an expression of xacro, which matters only if on the way
                pose = joint.pose((positions or {}).get(joint.name, 0.0))
                tree.add(joint.parent, joint.child, pose, None if joint.kind == "fixed" else 0.0)
        tree.update(self.tf)
        return tree

    def known_frames(self) -> TransformTree:
        """With our earlier calibrations, and without moving joints whose positions tf lacks."""
        fixed = (
            {c: j for c, j in self.urdf.joints.items() if j.kind == "fixed"} if self.urdf else {}
        )
        tree = TransformTree()
        for edge in self.earlier:
            tree.add(edge.parent, edge.child, edge.pose)
        tree.update(Robot(self.tf, Urdf(b"", fixed)).frames())
        return tree

    def joints_between(self, base: str, link: str) -> list[Joint]:
        """Those of the URDF."""
        frames = self.frames().path(base, link)
        return [self.urdf.joints[f] for f in frames if f in self.urdf.joints] if self.urdf else []


def mount_depth(frames: Sequence[str], fixed: Sequence[bool]) -> int:
    """The index of the camera's outermost own frame, in a chain from its optical frame upwards.

    `fixed[i]` is whether `frames[i]` is fixed in the next. Nothing but names tells a camera's own
    frames from the robot's: they start alike, as in `camera_rgb_optical_frame` and `camera_link`.
    """
    stem = re.match(rf".*?({_CAMERA_WORDS})|.*?(?=_?optical|$)", frames[0], re.IGNORECASE)
    prefix, depth = stem[0] if stem else frames[0], 0
    while (
        prefix
        and depth + 1 < len(fixed)
        and fixed[depth + 1]
        and frames[depth + 1].startswith(prefix)
    ):
        depth += 1
    return depth


def mount_edge(
    tree: TransformTree,
    wanted: Edge,
    link: str | None = None,
    lookup: Callable[[str, str], Pose] | None = None,
) -> Edge:
    """The one edge of `tree` to set, or to add, so that it holds `wanted`.

    Where the tree has the camera on the base, that is the edge above `link`, by default the
    camera's outermost own frame. Otherwise it is a new edge to the root of the camera's frames.
    The base must not lie beneath the camera.
    """
    lookup = lookup or tree.lookup
    chain, above_base = tree.ancestry(wanted.child), tree.ancestry(wanted.parent)
    own = [frame for frame in chain if frame not in above_base]
    if own == chain:
        return Edge(wanted.parent, chain[-1], wanted.pose @ lookup(wanted.child, chain[-1]))
    depth = own.index(link) if link else mount_depth(own, [tree.is_static(frame) for frame in own])
    link, parent = chain[depth : depth + 2]
    pose = lookup(parent, wanted.parent) @ wanted.pose @ lookup(wanted.child, link)
    return Edge(parent, link, pose)


def joint_origin(joint: Joint, edge: Edge, tree: TransformTree) -> Pose:
    """The origin that gives `edge`, with the joint standing where it does in `tree`."""
    if joint.kind == "fixed":
        return edge.pose
    return edge.pose @ tree.lookup(edge.child, edge.parent) @ joint.pose()
