"""From the `mirror` command's photos, video or bag to observations."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace

from mirror_calibration.cli.inputs import Input
from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.formats.messages import seconds
from mirror_calibration.formats.seeds import read_seeds
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.shutter import MAX_FRAME_GAP
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.drive.selection import DriveSelector, select_drive_views
from mirror_calibration.mirror.keypoints import Keypoints, find_keypoints, match_keypoints
from mirror_calibration.mirror.options import MAX_VIEWS
from mirror_calibration.mirror.selection import SelectionOptions, in_runs, select_views
from mirror_calibration.mirror.self_calibration import initial_camera
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Markers, Target
from mirror_calibration.sources.views import View
from mirror_calibration.tracking.detection import Image


def observe_frames(
    args: Namespace,
    source: Input,
    target: Target | None,
    options: MirrorOptions,
    *,
    floor_target: Target | None = None,
    driving: bool = False,
) -> tuple[Observations, dict[str, Image], dict[str, str]]:
    """The observations, the colours of natural features, and the photos that showed no target."""
    seeds = None
    if args.seeds:
        seeds = read_seeds(args.seeds, source.camera, None if options.reconstruct else target)
        features = seeds.features
    elif target:
        features = list(target.points)
    else:
        raise InputError("--distance with images needs --seeds, to say where its two features are")
    placement = _placements(source, options)
    if source.frames and source.frames.period <= MAX_FRAME_GAP:  # a video, stored as photos
        source = replace(source, frames=replace(source.frames, sequence=True))
    seen = source.views(
        target, args.target, mirrors=options.mirrors, seeds=seeds, floor_target=floor_target
    )
    missed: dict[str, str] = {}

    def detections() -> Iterator[tuple[Observations, View]]:
        for view in seen:
            if not view.detection and not source.is_sequence:
                missed[view.name] = "the target was not found"
            yield view.observations(placement(view)), view

    def keep(view: View) -> Keypoints | None:
        return (
            find_keypoints(view.image) if options.reconstruct and view.image is not None else None
        )

    if source.frames and source.frames.chosen and not (options.reconstruct and source.is_sequence):
        chosen = [(rows, keep(view)) for rows, view in detections() if len(rows)]
    elif driving:
        selection = SelectionOptions(hold_still=args.hold_still and source.is_sequence)
        if not source.is_sequence:  # a photo is taken on purpose, unless it repeats the last
            selection = replace(selection, new_angle=selection.still_angle)
        selector = DriveSelector(source.camera, features, floor_target, selection)
        chosen = select_drive_views(selector, detections(), keep)
    elif source.is_sequence or seeds:
        # Natural features are matched between sharp views, and not among hundreds.
        still = args.hold_still or options.ideal or options.reconstruct
        # A bag runs on while an inner mirror is moved, and those frames are of no placement.
        still = still or (options.mirrors > 1 and source.bag is not None)
        chosen = select_views(source.camera, features, detections(), keep, hold_still=still)
        chosen = in_runs(chosen, MAX_VIEWS)
    else:
        chosen = [(rows, keep(view)) for rows, view in detections() if len(rows)]
    views = [rows for rows, _ in chosen]
    pictured = {rows: keypoints for rows, keypoints in chosen if keypoints}
    natural, colours = match_keypoints(list(pictured), list(pictured.values()))
    return Observations.concatenate([*views, natural]), colours, missed


def lens_to_track_with(
    source: Input, target: Target, observations: Observations, options: MirrorOptions
) -> Camera | None:
    """First intrinsics, where the images should be tracked again with them.

    A marker's corners are where its edges meet, and an unknown lens bends those. A board's need no lens.
    """
    if not (options.estimate_intrinsics and source.frames and isinstance(target.pattern, Markers)):
        return None
    try:
        return initial_camera(source.camera, target, observations, options.mirrors)
    except UndeterminedError:
        return None


def _placements(source: Input, options: MirrorOptions) -> Callable[[View], str]:
    """Photos are in a folder per placement; a bag holds what the live solver announced."""
    if options.mirrors == 1:
        return lambda _: ""
    if not source.is_sequence or (source.frames and source.frames.chosen):
        return lambda view: view.folder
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
    return lambda view: next(
        (name for at, name in reversed(announced) if at < view.stamp), announced[0][1]
    )
