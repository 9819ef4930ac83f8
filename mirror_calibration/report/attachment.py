"""Where a calibration joins a tf tree that others publish."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.transform_tree import TransformTree, TransformUnavailableError
from mirror_calibration.report.mounting import mount_depth
from mirror_calibration.report.snippets import origin_element


@dataclass(frozen=True, eq=False)
class Edge:
    parent: str
    child: str
    pose: Pose

    def matches(self, other: "Edge") -> bool:
        same_frames = (self.parent, self.child) == (other.parent, other.child)
        return same_frames and bool(np.abs(self.pose.minus(other.pose)).max() < 1e-9)


def attach(tree: TransformTree, lookup: Callable[[str, str], Pose], wanted: Edge) -> Edge | str:
    """The edge to the root of the camera's own subtree, or why there is none and what to do."""
    chain, above_base = tree.ancestry(wanted.child), tree.ancestry(wanted.parent)
    own = [frame for frame in chain if frame not in above_base]
    try:
        if own == chain:
            if moving := [frame for frame in chain[:-1] if not tree.is_static(frame)]:
                return (
                    f"Not broadcasting {wanted.child}: {moving[0]} moves in its parent, and the "
                    "calibration holds only for where it stood. Use `mirror-calibration urdf`."
                )
            return Edge(wanted.parent, chain[-1], wanted.pose @ lookup(wanted.child, chain[-1]))
        if not own:
            return f"Not broadcasting: tf already has {wanted.parent} beneath {wanted.child}."
        depth = mount_depth(own, [tree.is_static(frame) for frame in own])
        link, parent = chain[depth : depth + 2]
        origin = lookup(parent, wanted.parent) @ wanted.pose @ lookup(wanted.child, link)
    except TransformUnavailableError as error:
        return f"Not broadcasting {wanted.child} yet: {error}"
    text = (
        f"Not broadcasting: another node already publishes {parent} -> {link}, most likely from "
        "the URDF, and a second publisher would fight it. "
    )
    between = own[depth:] + above_base[: above_base.index(chain[len(own)])]
    if all(map(tree.is_static, between)):
        return text + f"Put this in that joint: {origin_element(origin)}"
    return text + "Joints on the way move: give their positions to `mirror-calibration urdf`."
