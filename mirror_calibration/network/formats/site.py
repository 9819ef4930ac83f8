"""The site YAML: the map, the robot and the fixed cameras."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.plausibility import incomplete_pose_findings
from mirror_calibration.findings import Finding
from mirror_calibration.formats.camera import camera_text, read_camera
from mirror_calibration.formats.documents import Section, document_text, pose_entry, read_document
from mirror_calibration.formats.observations import observations_text
from mirror_calibration.formats.result import read_result, result_text
from mirror_calibration.formats.robot_poses import GIVEN
from mirror_calibration.formats.target import read_target, target_text
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.trajectory import trajectory_text
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import BASE_FRAME, MAP_FRAME, Result, Transform
from mirror_calibration.model.target import Markers
from mirror_calibration.network.formats.occupancy_map import map_files, read_map
from mirror_calibration.network.options import MAX_CAMERAS
from mirror_calibration.network.site import ROBOT, FixedCamera, Robot, Site, Survey

_TOPIC_KEYS = ("namespace", "image_topic")
_MAX_NAME_LENGTH = 100


def read_site(path: Path) -> Site:
    with naming(path):
        document = read_document(path).allow("map", "robot", "cameras")
        robot, section = _robot(document.section("robot"), path.parent), document.section("cameras")
        if not 0 < len(section.content) <= MAX_CAMERAS:
            raise InputError(f"cameras: there must be from 1 to {MAX_CAMERAS}")
        cameras = {}
        for name in section:
            if name == ROBOT or not 0 < len(name) <= _MAX_NAME_LENGTH:
                raise InputError(f"cameras: a fixed camera cannot be named {name[:40]!r}")
            cameras[name] = _camera(section.optional_section(name), name, path.parent)
        _check_markers(robot, cameras)
        grid = read_map(document.path("map", path.parent)) if "map" in document else None
        return Site(robot, cameras, grid)


def with_known_cameras(site: Site, path: Path) -> Site:
    """The site, with every camera that a result holds fixed at that pose."""
    found = {t.child: t for t in read_result(path).transforms if t.child in site.cameras}
    if not found:
        raise InputError(f"{path}: holds none of the site's cameras")
    known = {
        n: replace(site.cameras[n], pose=t.pose, covariance=t.covariance, findings=())
        for n, t in found.items()
    }
    return replace(site, cameras={**site.cameras, **known})


def survey_files(survey: Survey) -> dict[str, str | bytes]:
    """A folder that `network` can solve."""
    files = site_files(survey.site)
    files["observations.csv"] = observations_text(survey.observations)
    files["poses.csv"] = trajectory_text(survey.poses)
    if survey.odometry:
        files["odometry.csv"] = trajectory_text(replace(survey.odometry, covariance=None))
    return files


def site_files(site: Site) -> dict[str, str | bytes]:
    """`site.yaml` and every file that it names."""
    files = map_files(site.grid) if site.grid else {}

    def stored(name: str, text: str) -> str:
        files[name] = text
        return name

    def pose_or_file(name: str, transform: Transform, findings: tuple[Finding, ...]) -> Any:
        if not transform.covariance.any() and not findings:
            return pose_entry(transform.pose)
        given = replace(transform, verdict="weak" if findings else "good")
        return stored(name, result_text(Result(GIVEN, given.verdict, findings, transforms=[given])))

    def common(entry: FixedCamera | Robot, stem: str) -> dict[str, Any]:
        lens = (
            {"camera": stored(f"{stem}.yaml", camera_text(entry.intrinsics))}
            if entry.intrinsics
            else {}
        )
        return lens | {key: getattr(entry, key) for key in _TOPIC_KEYS if getattr(entry, key)}

    robot, cameras = site.robot, {}
    own = {"target": stored("target.yaml", target_text(robot.target))}
    if robot.base_T_camera:
        mount = Transform(BASE_FRAME, ROBOT, robot.base_T_camera, robot.covariance)
        own |= common(robot, "robot_camera") | {
            "camera_pose": pose_or_file("robot_camera_pose.yaml", mount, robot.findings)
        }
    if robot.markers:
        own["markers"] = stored("camera_markers.yaml", target_text(robot.markers))
    for number, (name, camera) in enumerate(site.cameras.items()):
        stem = f"cameras/{number}_" + re.sub(r"[^\w-]", "_", name, flags=re.ASCII)
        entry = cameras[name] = common(camera, stem)
        if camera.camera_frame:
            entry["camera_frame"] = camera.camera_frame
        if camera.marker is not None:
            entry["marker"] = camera.marker
        if camera.marker_offset.any():
            entry["marker_offset"] = camera.marker_offset.tolist()
        if camera.pose:
            known = Transform(MAP_FRAME, name, camera.pose, camera.covariance)
            entry["pose"] = pose_or_file(f"{stem}.pose.yaml", known, camera.findings)
        elif camera.findings:
            entry["pose"] = None
    content = ({"map": "map.yaml"} if site.grid else {}) | {"robot": own, "cameras": cameras}
    return files | {"site.yaml": document_text(content)}


def _common(section: Section, folder: Path) -> dict[str, Any]:
    lens = read_camera(section.path("camera", folder)) if "camera" in section else None
    return {"intrinsics": lens} | {key: section.text(key) for key in _TOPIC_KEYS if key in section}


def _robot(section: Section, folder: Path) -> Robot:
    own = ("camera", "markers", *_TOPIC_KEYS)
    section.allow("target", "camera_pose", *own)
    target = read_target(section.path("target", folder))
    if target.pose_frame:  # a robot's poses do not say which link they are of, so tf is no help
        raise InputError(
            f"{section.name('target')}: its pose is given in {target.pose_frame!r}; add `frame_pose` "
            "to it, the place of that frame in the one whose poses are recorded"
        )
    if not target.points:
        raise InputError(f"{section.name('target')}: it needs at least one point")
    if "camera_pose" not in section:
        if any(key in section for key in own):
            raise InputError(
                "'robot.camera_pose' is missing; the robot's camera is no use without it"
            )
        return Robot(target)
    markers = read_target(section.path("markers", folder)) if "markers" in section else None
    if markers and not isinstance(markers.pattern, Markers):
        raise InputError(f"{section.name('markers')}: must be a target of type markers")
    pose, covariance, findings = _pose(section, "camera_pose", None, folder)
    return Robot(
        target,
        base_T_camera=pose,
        covariance=covariance,
        markers=markers,
        findings=findings,
        **_common(section, folder),
    )


def _camera(section: Section, name: str, folder: Path) -> FixedCamera:
    section.allow("camera", "marker", "marker_offset", "pose", "camera_frame", *_TOPIC_KEYS)
    camera = FixedCamera(**_common(section, folder))
    if "camera_frame" in section:
        camera = replace(camera, camera_frame=section.text("camera_frame").lstrip("/"))
    if "marker" in section:
        camera = replace(camera, marker=section.integer("marker"))
    if "marker_offset" in section:
        camera = replace(camera, marker_offset=section.array("marker_offset", 3))
        if np.abs(camera.marker_offset).max() > 5:
            raise InputError(f"{section.name('marker_offset')}: is it in millimetres? Use metres")
    if "pose" in section:
        pose, covariance, findings = _pose(section, "pose", name, folder)
        camera = replace(camera, pose=pose, covariance=covariance, findings=findings)
    elif "pose" in section.content:
        empty = f"The site's {section.name('pose')} is empty, so the camera was taken as unknown."
        camera = replace(
            camera,
            findings=(Finding("incomplete_pose", f"{empty} Fill it in, or remove the key."),),
        )
    return camera


def _pose(
    section: Section, key: str, child: str | None, folder: Path
) -> tuple[Pose, Floats, tuple[Finding, ...]]:
    """Written out, or the path of a result: its transform to `child`, or else its only one.

    Returns the pose, its covariance, and findings.
    """
    if not isinstance(section.raw(key), str):
        typed = section.section(key)
        findings = incomplete_pose_findings(
            typed.pose_omissions(), f"the site's {section.name(key)}"
        )
        return typed.pose(), np.zeros((6, 6)), tuple(findings)
    path = section.path(key, folder)
    result = read_result(path)
    found = [t for t in result.transforms if child in (None, t.child) and t.image is None]
    if len(found) != 1:
        raise InputError(
            f"{path}: must hold exactly one pose of {child or 'a camera on the robot'}"
        )
    if found[0].unobserved:
        raise InputError(
            f"{path}: {', '.join(found[0].unobserved)} was not observed; write {section.name(key)} "
            "out as xyz and rpy, with that measured"
        )
    return (
        found[0].pose,
        found[0].covariance,
        tuple(result.findings if result.method == GIVEN else ()),
    )


def _check_markers(robot: Robot, cameras: dict[str, FixedCamera]) -> None:
    owners: dict[int, str] = {}
    listed = robot.markers and robot.markers.pattern
    for name, camera in cameras.items():
        if camera.marker is None:
            continue
        if owners.setdefault(camera.marker, name) != name:
            raise InputError(f"{owners[camera.marker]} and {name} both have marker {camera.marker}")
        if isinstance(listed, Markers) and camera.marker not in listed.markers:
            raise InputError(f"cameras.{name}.marker: robot.markers has no marker {camera.marker}")
