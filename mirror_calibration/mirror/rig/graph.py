"""Which cameras and targets the recordings connect, and an initial estimate of their poses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.rig.links import Link
from mirror_calibration.mirror.rig.model import Rig

CAMERAS, TARGETS = "cameras", "targets"
Part = tuple[str, str]  # one of those two, and a name


@dataclass(frozen=True, eq=False)
class Place:
    """A part's pose, as the `path` of links from the `root` gives it."""

    pose: Pose
    root: Part
    path: tuple[Link, ...] = ()


def ends(link: Link) -> tuple[Part, Part]:
    return (TARGETS, link.recording.target), (CAMERAS, link.recording.camera)


def spanning_tree(rig: Rig, links: Sequence[Link]) -> dict[Part, Place]:
    """In the base frame, all that is connected to a target with a pose.

    Without one, all that is connected to the first camera that is connected to another.
    """
    places: dict[Part, Place] = {}
    seen = {link.recording.target for link in links}
    sure = [link for link in links if not link.alternatives]
    for name, target in rig.targets.items():
        if target.pose and name in seen and (root := (TARGETS, name)) not in places:
            places |= _grown({root: Place(target.pose, root)}, sure)
    if places:
        return _grown(places, links)
    for root in ((CAMERAS, name) for name in rig.cameras):
        places = _grown({root: Place(Pose.identity(), root)}, links)
        if sum(kind == CAMERAS for kind, _ in places) > 1:
            return places
    return {}


def _grown(start: Mapping[Part, Place], links: Sequence[Link]) -> dict[Part, Place]:
    """By Prim's algorithm, so that a doubtful link is used only where nothing else leads."""
    places = dict(start)
    waiting = sorted(links, key=lambda link: (bool(link.alternatives), len(link.findings)))
    while link := next((link for link in waiting if _leads_out(link, places)), None):
        (target, camera), step = ends(link), link.solution.target_T_camera
        old, new = (target, camera) if target in places else (camera, target)
        pose = places[old].pose @ (step if new == camera else step.inverse())
        places[new] = Place(pose, places[old].root, (*places[old].path, link))
    return places


def _leads_out(link: Link, places: Mapping[Part, Place]) -> bool:
    return sum(end in places for end in ends(link)) == 1
