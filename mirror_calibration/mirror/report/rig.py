"""Everything that a rig's calibration leaves in its folder, and its picture."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mirror_calibration.formats.camera import camera_text
from mirror_calibration.formats.documents import document_text
from mirror_calibration.formats.observations import observations_text
from mirror_calibration.formats.target import target_text
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.report.outcome import mirror_outlines
from mirror_calibration.mirror.rig import Rig, RigCalibration, RigOptions
from mirror_calibration.mirror.rig.model import recording_name, view_name
from mirror_calibration.model.target import Features
from mirror_calibration.report.drawing import (
    BLUE,
    ORANGE,
    SKY,
    Drawing,
    Label,
    Lines,
    Shape,
    frustum,
    path_segments,
    target_shapes,
    uncertainty,
)
from mirror_calibration.report.evidence import Evidence, PosedTarget, ViewSet
from mirror_calibration.report.folder import Outcome, changed_flags, solve_again

RIG_FILE, _OF_IMAGES = "rig.yaml", "rig_images.yaml"
_MAX_MIRRORS_DRAWN = 40
_REFINED = (
    "The poses are the cameras' true ones, and go with the intrinsics in camera_refined_NAME.yaml. "
    "To use those, if these were raw images, copy each over the file in its driver's camera_info_url."
)


def rig_outcome(
    calibration: RigCalibration,
    rig: Rig,
    options: RigOptions,
    projections: Mapping[str, Floats | None],
) -> Outcome:
    """`projections` are stereo cameras' P as given, which the refined cameras keep."""
    flags = changed_flags(options)
    again = solve_again("rig", [f"--rig={RIG_FILE}", *flags])
    result = calibration.result.with_details(solve_again=again)
    stems = _stems(list(rig.cameras))
    products = {
        f"camera_refined_{stems[name]}.yaml": camera_text(camera, projections.get(name))
        for name, camera in calibration.cameras.items()
    }
    sizes = np.max([camera.size for camera in rig.cameras.values()], axis=0).tolist()
    result = result.with_notes(*([_REFINED] if products else []))
    views = {
        recording_name(number): ViewSet(
            each.rows,
            rig.cameras[each.camera],
            view_name(number, ""),
            seeded=isinstance(rig.targets[each.target].pattern, Features),
        )
        for number, each in enumerate(rig.recordings)
    }
    targets = tuple(PosedTarget(t, options.base_frame, name) for name, t in rig.targets.items())

    def from_images(folders: Mapping[str, str]) -> tuple[str, dict[str, str | bytes]]:
        places = {number: folders[name] for number, name in enumerate(views) if name in folders}
        command = solve_again("rig", [f"--rig={_OF_IMAGES}", *flags])
        return command, {_OF_IMAGES: rig_files(rig, places)[RIG_FILE]}

    return Outcome(
        result, rig_files(rig), draw_rig(calibration, rig), tuple(sizes), products=products,
        evidence=Evidence(views, targets), from_images=from_images,
    )  # fmt: skip


def rig_files(rig: Rig, folders: Mapping[int, str] | None = None) -> dict[str, str | bytes]:
    """`rig.yaml` and every file that it names. `folders` are recordings' images, by their places,
    for it to name in place of their observations."""
    files: dict[str, str | bytes] = {}

    def stored(folder: str, number: int, name: str, text: str) -> str:
        path = f"{folder}/{number + 1}_{_stems([name])[name]}.{'csv' if folder == 'recordings' else 'yaml'}"
        files[path] = text
        return path

    targets = {
        name: stored("targets", number, name, target_text(target))
        for number, (name, target) in enumerate(rig.targets.items())
    }
    cameras: dict[str, Any] = {}
    for number, (name, camera) in enumerate(rig.cameras.items()):
        cameras[name] = stored("cameras", number, name, camera_text(camera))
        if rig.frame(name) != name or any(camera.offset):
            cameras[name] = {"camera": cameras[name], "camera_frame": rig.frame(name)}
    recordings = []
    for number, each in enumerate(rig.recordings):
        if not len(each.rows):  # a table of no rows cannot be read, and added nothing
            continue
        table = stored("recordings", number, each.camera, observations_text(each.rows))
        entry = {"camera": each.camera, "target": each.target, "mirrors": each.mirrors}
        entry |= {"glass": each.glass} if each.glass else {}
        images = (folders or {}).get(number)
        recordings.append(entry | ({"images": images} if images else {"observations": table}))
    content = {"targets": targets, "cameras": cameras, "recordings": recordings}
    return files | {RIG_FILE: document_text(content)}


def _stems(names: list[str]) -> dict[str, str]:
    """A part of a file's name for each, and no two alike."""
    plain = [re.sub(r"[^\w-]", "_", name, flags=re.ASCII) for name in names]
    if len({stem.lower() for stem in plain}) < len(plain):
        plain = [f"{number}_{stem}" for number, stem in enumerate(plain, 1)]
    return dict(zip(names, plain, strict=True))


def draw_rig(calibration: RigCalibration, rig: Rig) -> Drawing | None:
    transforms, solutions = calibration.result.transforms, calibration.solutions
    if not transforms:
        return None
    poses = {transforms[0].parent: Pose.identity()} | {t.child: t.pose for t in transforms}
    lenses = {
        name: poses[rig.frame(name)] @ camera.lens_T_frame.inverse()
        for name, camera in rig.cameras.items()
        if rig.frame(name) in poses
    }
    sights = [norm(solution.arrangement.images().xyz) for solution in solutions.values()]
    size = 0.12 * float(np.median(np.concatenate(sights)))
    shapes: list[Shape] = []
    for number, solution in solutions.items():
        if solution.views.mirrors:
            squares = mirror_outlines(solution, size)
            shown = squares[:: 1 + len(squares) * len(solutions) // _MAX_MIRRORS_DRAWN]
            outlines = lenses[rig.recordings[number].camera].apply(shown)
            shapes.append(Lines("mirror planes", path_segments(outlines, closed=True), SKY))
    for name, pose in calibration.targets.items():
        shapes += [*target_shapes(rig.targets[name], pose), Label("names", pose.xyz, name, ORANGE)]
    for name, pose in lenses.items():
        shapes += [frustum(rig.cameras[name], pose, size), Label("names", pose.xyz, name, BLUE)]
    optical = len(lenses) > len(transforms)  # the parent is one of them
    return Drawing(transforms[0].parent, [*shapes, *map(uncertainty, transforms)], optical)
