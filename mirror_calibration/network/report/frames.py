"""Tying each fixed camera's pose to the frame that its images carry."""

from collections.abc import Mapping
from dataclasses import replace

from mirror_calibration.model.camera_frame import CameraFrame, Labels, identify_frame
from mirror_calibration.model.result import Result
from mirror_calibration.network import Site
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import find_mounting


def identify_site(
    site: Site, labels: Mapping[str, Labels], tf: Robot, map_frame: str
) -> tuple[Site, dict[str, CameraFrame]]:
    """Each observer's frame, and the site with those. A camera's name stands in for no frame."""
    tree, frames, cameras = tf.frames(), {}, dict(site.cameras)
    for name, entry in site.observers.items():
        if not entry.intrinsics:
            continue
        given = cameras[name].camera_frame if name in cameras else ""
        told = replace(labels.get(name, Labels()), given=given)
        if told.frame in ("", map_frame):
            told = Labels(given=name)
        frames[name] = identify_frame(entry.intrinsics, told, tree)
        if name in cameras and frames[name].name != name and not frames[name].doubts():
            cameras[name] = replace(cameras[name], camera_frame=frames[name].name)
    lenses = {name: frame.camera for name, frame in frames.items() if frame.camera}
    return replace(site, cameras=cameras).with_intrinsics(lenses), frames


def on_site(result: Result, tf: Robot, frames: Mapping[str, CameraFrame]) -> Result:
    """The transforms keep the cameras' names, and `details.image_frames` gives their frames."""
    names = [frame.name for frame in frames.values()]
    tied, entries = {}, []
    for transform in result.transforms:
        name = transform.child
        frame = frames.get(name, CameraFrame(name))
        if frame.name != name and (names.count(frame.name) > 1 or frame.name in frames):
            note = (
                f"Several cameras have the frame {frame.name}, so it is tied to none of them. Give "
                "each driver a frame_id of its own."
            )
            frame = CameraFrame(name, notes=[note])
        if frame.name != name:
            tied[name] = frame.name
        mounting = find_mounting(result.method, replace(transform, child=frame.name), tf)
        findings = [*frame.doubts(named=not mounting.confirms), *mounting.findings]
        result = result.with_notes(*frame.notes).doubted(*findings, child=name)
        entries += [mounting.entry] if mounting.entry else []
    details = {"image_frames": tied, "mounting": entries}
    return result.with_details(**{key: value for key, value in details.items() if value})
