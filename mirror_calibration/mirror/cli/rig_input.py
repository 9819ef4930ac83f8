"""From a rig's file to its observations, and from those to an outcome: for the command and the node."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from mirror_calibration.cli.arguments import Parser
from mirror_calibration.cli.inputs import Input, given_camera, open_bag, read_input
from mirror_calibration.cli.outputs import with_source
from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.observations import with_known_ids
from mirror_calibration.formats.seeds import read_seeds
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.cli import command
from mirror_calibration.mirror.cli.camera import stereo_projection
from mirror_calibration.mirror.cli.rig_file import RecordingEntry, RigFile
from mirror_calibration.mirror.report.rig import rig_outcome
from mirror_calibration.mirror.rig import Recording, Rig, RigOptions, calibrate_rig
from mirror_calibration.mirror.rig.model import recording_name, view_name
from mirror_calibration.mirror.selection import in_runs
from mirror_calibration.model.camera_frame import CameraFrame, Labels, identify_frame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import several_on_robot
from mirror_calibration.report.target_frame import place_target
from mirror_calibration.sources.footage import Footage
from mirror_calibration.sources.lookout import Lookout, judged_by_all

MAX_DIRECT_IMAGES = 100  # their mean is then ten times steadier than one, and more add nothing


@dataclass(frozen=True, eq=False)
class Observed:
    """One recording. `camera` is None for a live one that has seen nothing.

    `labels` are what its source says of the camera's frame, and `projection` is a stereo camera's
    P as given. `missed` are the photos that showed no target, and `footage` is where its
    images are.
    """

    observations: Observations
    camera: Camera | None
    labels: Labels = field(default_factory=Labels)
    rectified: bool = False
    projection: Floats | None = None
    missed: Mapping[str, str] = field(default_factory=dict)
    robot: Robot = field(default_factory=Robot)
    footage: Footage | None = None
    lookout: Lookout = field(default_factory=Lookout)


def observe(file: RigFile, number: int, options: RigOptions, flags: Sequence[str] = ()) -> Observed:
    """A recording that is on disk, read as the `mirror` command would with those further flags."""
    entry = file.recordings[number]
    args, target = _arguments(file, entry, options, flags), file.targets[entry.target]
    with naming(f"{file.path}: recording {number + 1}"), open_bag(args) as bag:
        labels, robot = Labels(), Robot()
        source = read_input(args, bag, None if bag else robot)
        camera = given_camera(args, None, "", False) if args.camera else source.camera
        if bag:
            from mirror_calibration.formats.bag_robot import camera_labels

            labels = camera_labels(bag, source.topic, args.camera_info_topic, "")
        missed: dict[str, str] = {}
        if source.table is not None:
            observations = with_known_ids(source.table, target)
        elif entry.mirrors:
            from mirror_calibration.mirror.cli.frames import observe_frames  # it imports OpenCV

            reflected = replace(options, mirrors=entry.mirrors)
            observations, _, missed = observe_frames(args, source, target, reflected)
        else:
            observations, missed = _observe_directly(args, source, target)
        projection = stereo_projection(args, source)
    return Observed(
        observations,
        camera,
        labels,
        source.rectified,
        projection,
        missed,
        source.robot,
        source.footage,
        source.lookout,
    )


def _arguments(
    file: RigFile, entry: RecordingEntry, options: RigOptions, flags: Sequence[str]
) -> Namespace:
    given = {
        "target": file.target_files[entry.target],
        "camera": file.cameras[entry.camera].file,
        "seeds": entry.seeds,
        "image-topic": entry.image_topic,
        "camera-info-topic": entry.camera_info_topic,
        "base-frame": options.base_frame,
    }
    words = [f"--{flag}={value}" for flag, value in given.items() if value]
    words += [f"--{entry.source}", *(str(path.absolute()) for path in entry.paths)]
    parser = Parser()
    command.add_arguments(parser)
    return parser.parse_args([*words, *flags, "--out=."])


def _observe_directly(
    args: Namespace, source: Input, target: Target
) -> tuple[Observations, dict[str, str]]:
    seeds = read_seeds(args.seeds, source.camera, target) if args.seeds else None
    found, missed = [], {}
    for view in source.views(target, args.target, mirrors=0, seeds=seeds):
        if view.detection:
            found.append(view.observations())
        elif not source.is_sequence:
            missed[view.name] = "the target was not found"
    return Observations.concatenate(in_runs(found, MAX_DIRECT_IMAGES)), missed


def solve_rig(
    file: RigFile, observed: Sequence[Observed], robot: Robot, options: RigOptions
) -> Outcome:
    """`observed` has an item for each of the file's recordings."""
    with naming(file.path):
        sources = _source_of_each_camera(file, observed)
        frames = _frames(file, sources, robot.frames())
        targets = {}
        for name, target in file.targets.items():
            with naming(f"targets.{name}"):
                targets[name] = place_target(target, robot, options.base_frame)
        recordings = [
            Recording(entry.camera, entry.target, seen.observations, entry.mirrors, entry.glass)
            for entry, seen in zip(file.recordings, observed, strict=True)
        ]
        cameras = {name: frame.camera for name, frame in frames.items() if frame.camera}
        rig = Rig(
            cameras, targets, recordings, {name: frame.name for name, frame in frames.items()}
        )
        calibration = calibrate_rig(rig, options)
    missed = {view_name(n, k): v for n, seen in enumerate(observed) for k, v in seen.missed.items()}
    result = replace(calibration.result, rejected={**missed, **calibration.result.rejected})
    lookouts = {f"Recording {n}": seen.lookout for n, seen in enumerate(observed, 1)}
    result = judged_by_all(result, lookouts)
    if rectified := [name for name in calibration.cameras if sources[name].rectified]:
        result = result.with_notes(
            f"The refined intrinsics of {', '.join(rectified)} describe rectified images. Do not "
            "give them to a driver."
        )
    result = several_on_robot(result, robot, list(frames.values()))
    projections = {name: source.projection for name, source in sources.items()}
    outcome = rig_outcome(replace(calibration, result=result), rig, options, projections)
    inputs = []
    for number, (entry, seen) in enumerate(zip(file.recordings, observed, strict=True)):
        outcome = with_source(
            outcome, recording_name(number), seen.footage, seeded=bool(entry.seeds)
        )
        topic = seen.labels.topic if entry.paths else entry.image_topic
        places = [*(str(path.absolute()) for path in entry.paths), *filter(None, [topic])]
        inputs.append((f"recording {number + 1}", shortlist(places, 3)))
    return outcome.with_evidence(inputs=tuple(inputs))


def _source_of_each_camera(file: RigFile, observed: Sequence[Observed]) -> dict[str, Observed]:
    """The recording that says most of it. One that has none gets a stand-in, and no pose."""
    sources = {}
    for name, given in file.cameras.items():
        pairs = zip(file.recordings, observed, strict=True)
        own = [seen for entry, seen in pairs if entry.camera == name and seen.camera]
        if len({seen.camera for seen in own}) > 1:
            raise InputError(
                f"the recordings of {name} have different intrinsics; give it one camera file, and "
                "record it at one resolution, either raw or rectified"
            )
        if len(named := {seen.labels.frame for seen in own} - {""}) > 1 and not given.frame:
            raise InputError(
                f"the recordings of {name} are of different frames, {' and '.join(sorted(named))}; "
                "if they are one camera's, give it a camera_frame"
            )
        lens = read_camera(given.file) if given.file else Camera.guessed(640, 480)
        nothing = Observed(Observations.concatenate([]), lens)
        sources[name] = max(own, key=lambda seen: bool(seen.labels.frame), default=nothing)
    return sources


def _frames(
    file: RigFile, sources: Mapping[str, Observed], tree: TransformTree
) -> dict[str, CameraFrame]:
    """A camera whose images name no frame, or an earlier camera's, gets one of its own name."""
    frames: dict[str, CameraFrame] = {}
    for name, source in sources.items():
        camera, labels = source.camera, replace(source.labels, given=file.cameras[name].frame)
        assert camera is not None
        frame = identify_frame(camera, labels, tree)
        shared = not labels.given and frame.name in [other.name for other in frames.values()]
        if shared or not labels.frame:
            note = f"The images of {name} carry another camera's frame, so its own is named {name}."
            frame = identify_frame(replace(camera, offset=(0.0, 0.0)), Labels(given=name), tree)
            frame = replace(
                frame, notes=[*frame.notes, *([note] if shared and labels.frame else [])]
            )
        frames[name] = frame
    return frames
