"""From the `mirror` command's photos, video or bag to observations."""

from collections.abc import Callable, Iterator
from pathlib import Path

from mirror_calibration.cli.inputs import Input
from mirror_calibration.errors import InputError
from mirror_calibration.formats.images import Frame
from mirror_calibration.formats.messages import seconds
from mirror_calibration.formats.seeds import read_seeds
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.selection import select_views
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.fiducials import FiducialTracker
from mirror_calibration.tracking.natural import Keypoints, find_keypoints, match_keypoints
from mirror_calibration.tracking.tracker import TargetTracker


def observe_frames(
    source: Input, target: Target | None, options: MirrorOptions, seeds: Path | None
) -> tuple[Observations, dict[str, Image], dict[str, str]]:
    """The observations, the colours of natural features, and the photos that showed no target."""
    frames = source.frames
    assert frames is not None
    find: Callable[[Image], Detection]
    if seeds:
        start = read_seeds(seeds, source.camera, None if options.reconstruct else target)
        find, features = FiducialTracker(start).track, start.features
    elif target:
        tracker = TargetTracker(source.camera, target, options.mirrors)
        find, features = tracker.track if frames.sequence else tracker.detect, list(target.points)
    else:
        raise InputError("--distance with images needs --seeds, to say where its two features are")
    missed: dict[str, str] = {}
    placement = _placements(source, options)

    def detections() -> Iterator[tuple[Observations, Frame]]:
        for frame in frames.frames:
            found = find(frame.image)
            if not found and not frames.sequence:
                missed[frame.name] = "the target was not found"
            rows = Observations.of_image(
                frame.name,
                found.features,
                found.pixels,
                stamp=frame.stamp,
                placement=placement(frame),
            )
            yield rows, frame

    def keep(frame: Frame) -> Keypoints | None:
        return find_keypoints(frame.image) if options.reconstruct else None

    if frames.sequence or seeds:
        chosen = select_views(source.camera, features, detections(), keep)
    else:
        chosen = [(rows, keep(frame)) for rows, frame in detections() if len(rows)]
    views = [rows for rows, _ in chosen]
    natural, colours = match_keypoints(views, [keypoints for _, keypoints in chosen if keypoints])
    return Observations.concatenate([*views, natural]), colours, missed


def _placements(source: Input, options: MirrorOptions) -> Callable[[Frame], str]:
    """Photos are in a folder per placement; a bag holds what the live solver announced."""
    if options.mirrors == 1:
        return lambda _: ""
    if source.frames and not source.frames.sequence:
        return lambda frame: frame.folder
    topics = source.bag.topics("Header") if source.bag else []
    announced = [
        (seconds(header.stamp), header.frame_id)
        for topic, header in (source.bag.messages(*topics) if source.bag else ())
        if topic.endswith("/placement")
    ]
    if not announced:
        raise InputError(
            f"{source.name}: nothing says when an inner mirror moved; give photos in a folder per "
            "placement, or record the solver's ~/placement topic in the bag"
        )
    return lambda frame: next(
        (name for at, name in reversed(announced) if at < frame.stamp), announced[0][1]
    )
