"""Which frame of the robot is the camera's optical frame, whatever its images are stamped with."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import CAMERA_FRAME
from mirror_calibration.model.transform_tree import TransformTree

# An optical frame (z forward, y down) in a body frame (x forward, z up), by REP 103.
BODY_T_OPTICAL = Pose.from_rpy([0, 0, 0], [-np.pi / 2, 0, -np.pi / 2])
OPTICAL_RPY = 'rpy="-1.5708 0 -1.5708"'
# Half of the least turn between two ways to lay a frame's axes on a camera.
HALF_RIGHT_ANGLE = np.pi / 4
_SAME_PLACE = 1e-4  # metres and radians
_MAX_BASELINE = 5.0  # metres; more is a calibration in centimetres or millimetres
_SYNONYMS = {"rgb": "color", "colour": "color", "ir": "infra"}
_FIRST_CAMERA = {"left", "l", "infra1", "cam0", "fisheye1", "depth"}
_SECOND_CAMERA = {"right", "r", "infra2", "cam1", "fisheye2"}


@dataclass(frozen=True)
class Labels:
    """What names a camera: the user's `given` frame, its images' and `camera_info`'s, its topic.

    `first_cameras` are the frames that the first camera of its stereo pair is seen to carry.
    """

    given: str = ""
    image: str = ""
    info: str = ""
    topic: str = ""
    first_cameras: Sequence[str] = ()

    @property
    def frame(self) -> str:
        return (self.given or self.image or self.info).lstrip("/")


@dataclass(frozen=True)
class CameraFrame:
    """The frame that an answer is for, and the `camera` with its place in that frame.

    `body_finding` holds unless the robot's own mounting shows that the frame is optical after all.
    """

    name: str
    camera: Camera | None = None
    notes: Sequence[str] = ()
    findings: Sequence[Finding] = ()
    body_finding: Finding | None = None

    def doubts(self, *, named: bool = True) -> list[Finding]:
        """Every finding; without `named`, not the one that rests on the frame's name alone."""
        return [*self.findings, *([self.body_finding] if named and self.body_finding else [])]


def identify_frame(camera: Camera, labels: Labels, tree: TransformTree) -> CameraFrame:
    frame = optical_frame(labels, tree)
    if not camera.is_stereo:
        return replace(frame, camera=camera)
    return _of_stereo_pair(camera, frame, labels, tree)


def optical_frame(labels: Labels, tree: TransformTree) -> CameraFrame:
    """The frame that the labels name, or the optical frame beneath it if it is a body frame."""
    name = labels.frame or CAMERA_FRAME
    beneath = optical_frames_beneath(tree, name)
    if chosen := _choose(beneath, labels, tree):
        note = (
            f"{name} is a body frame, so the answer is for the optical frame beneath it, {chosen}."
        )
        return CameraFrame(chosen, notes=[note])
    if beneath:
        finding = Finding(
            "body_frame",
            f"{name} is a body frame, and several optical frames lie beneath it: "
            f"{', '.join(beneath)}. Name this camera's with --camera-frame or camera_frame.",
        )
        return CameraFrame(name, findings=[finding])
    if labels.given or "optical" in name.lower() or _words(name)[-1:] != ["link"]:
        return CameraFrame(name)
    return CameraFrame(name, body_finding=body_frame_finding(name))


def body_frame_finding(name: str) -> Finding:
    return Finding(
        "body_frame",
        f"{name} looks like a body frame (x forward), not an optical frame (z forward), and no "
        f"optical frame lies beneath it. Add one, with {OPTICAL_RPY}, and stamp the images with it. "
        f"If {name} is the optical frame, say so with --camera-frame or camera_frame.",
    )


def optical_frames_beneath(tree: TransformTree, frame: str) -> list[str]:
    """The outermost frames, fixed beneath `frame`, that are named or turned as optical ones."""
    if "optical" in frame.lower():
        return []
    found, waiting = [], tree.fixed_children(frame)
    while waiting:
        child = waiting.pop(0)
        pose = tree.lookup(frame, child)
        named = (
            "optical" in child.lower() and turn_between(pose, Pose.identity()) > HALF_RIGHT_ANGLE
        )
        if named or turn_between(pose, BODY_T_OPTICAL) < HALF_RIGHT_ANGLE / 2:
            found.append(child)
        else:
            waiting += [each for each in tree.fixed_children(child) if each != frame]
    return found


def turn_between(a: Pose, b: Pose) -> float:
    return float(norm(a.minus(b)[3:]))


def _words(name: str) -> list[str]:
    return [_SYNONYMS.get(word, word) for word in re.findall(r"[a-z]+\d*", name.lower())]


def _choose(frames: list[str], labels: Labels, tree: TransformTree) -> str | None:
    """By `camera_info`, else by the words of the topic; any will do of several in one place."""
    if not frames:
        return None
    if (info := labels.info.lstrip("/")) in frames:
        return info
    shared = [len(set(_words(frame)) & set(_words(labels.topic))) for frame in frames]
    best = [frame for frame, count in zip(frames, shared, strict=True) if count == max(shared)]
    apart = (np.abs(tree.lookup(best[0], other).minus(Pose.identity())).max() for other in best)
    return best[0] if max(apart) < _SAME_PLACE else None


def _of_stereo_pair(
    camera: Camera, frame: CameraFrame, labels: Labels, tree: TransformTree
) -> CameraFrame:
    """As image_geometry has it: P projects points of the frame that the images carry."""
    baseline = float(np.hypot(*camera.offset))
    findings = list(frame.findings)
    if baseline and not _has_own_frame(camera, frame.name, labels, tree):
        note = (
            f"This is a stereo pair's second camera, {baseline * 1e3:.1f} mm from the first by its "
            f"projection matrix. The answer is for {frame.name} as the first (left) camera's "
            "rectified frame, which both images carry. If this camera has a frame of its own, "
            "name that with --camera-frame or camera_frame; its name must say `right`."
        )
        if baseline > _MAX_BASELINE:
            findings.append(
                Finding(
                    "implausible_scale",
                    f"The stereo baseline is implausible: {baseline:.0f} m. Calibrate the pair again "
                    "with the board's size in metres.",
                )
            )
    else:
        camera = replace(camera, offset=(0.0, 0.0))
        turn = np.degrees(turn_between(camera.lens_T_frame, Pose.identity()))
        note = f"The answer is for {frame.name} as this camera's own rectified frame"
        note += f", which is turned {turn:.2f} degrees from its raw image's." if turn else "."
    return replace(frame, camera=camera, notes=[*frame.notes, note], findings=findings)


def _has_own_frame(camera: Camera, name: str, labels: Labels, tree: TransformTree) -> bool:
    """Whether a second camera's images carry a frame at its own lens, against the convention."""
    if name in labels.first_cameras:
        return False
    # In `right_stereo_left_optical` the first side is the robot's, and the last the pair's.
    side = [word for word in _words(name) if word in _FIRST_CAMERA | _SECOND_CAMERA][-1:]
    if side and side[0] in _FIRST_CAMERA:
        return False
    to_first = np.array([*camera.offset, 0.0])
    poses = [tree.lookup(name, other) for other in tree.connected(name)]
    places = [p.xyz for p in poses if turn_between(p, Pose.identity()) < HALF_RIGHT_ANGLE / 2]
    for sign in (1, -1):  # a frame where the first camera would be, or where this one would
        if any(norm(place - sign * to_first) < norm(to_first) / 4 for place in places):
            return sign > 0
    return bool(side or labels.first_cameras)
