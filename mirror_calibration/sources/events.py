"""The events of a journal that more than one node writes, as lists of plain values.

    ["camera", intrinsics, frame_id]                    holds for the views that follow
    ["view", name, stamp, placement, features, pixels]  a sighting by the only camera
    ["image", observer, stamp, {feature: pixel}]        a sighting by one of several
    ["samples", frame, rows]                            odometry: stamp, xyz, rotation, covariance
    ["dropped", [[name, u, v], ...]]                    takes back those earlier sightings

A node may add kinds of its own.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import read_camera
from mirror_calibration.formats.documents import read_document
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations, image_name

Event = list[Any]


def camera_event(camera: Camera, frame_id: str) -> Event:
    return ["camera", asdict(camera), frame_id]


def camera_from_fields(values: dict[str, Any]) -> Camera:
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
    return Camera(**fields)


def view_event(rows: Observations) -> Event:
    name, stamp, placement = str(rows.image[0]), float(rows.stamp[0]), str(rows.placement[0])
    return ["view", name, stamp, placement, rows.feature.tolist(), rows.pixel.tolist()]


def dropped_event(views: Iterable[Observations]) -> Event:
    return ["dropped", [[str(view.image[0]), *view.pixel[0].tolist()] for view in views]]


def undropped(read: Callable[[], Iterable[Event]]) -> Iterator[Event]:
    """Without the sightings that were taken back. The events are `read` twice, and never held."""
    dropped_at = {
        tuple(key): place
        for place, event in enumerate(read())
        if event[0] == "dropped"
        for key in event[1]
    }
    for place, event in enumerate(read()):
        gone = is_sighting(event) and place < dropped_at.get(_first_pixel(event), 0)
        if not gone and event[0] != "dropped":
            yield event


def is_sighting(event: Event) -> bool:
    return event[0] in ("view", "image")


def unsolved(events: Iterable[Event], solved: Path | None) -> Iterator[Event]:
    """Without the sightings that an observations file holds. Raises InputError if none is left."""
    used = set()
    with suppress(InputError):
        if solved:
            rows = read_observations(solved)
            used = set(zip(rows.image.tolist(), *rows.pixel.T.tolist(), strict=True))
    sightings = 0
    for event in events:
        if is_sighting(event):
            if _first_pixel(event) in used:
                continue
            sightings += 1
        yield event
    if not sightings:
        raise InputError("they have been solved, or taken back")


def events_of_tables(folder: Path) -> Iterator[Event]:
    """Of a folder in which an earlier release kept its views as a solve's input files."""
    if (folder / "frames.yaml").exists():
        frames = read_document(folder / "frames.yaml").content
        frame_id = frames.get("camera") or ""
        odometry = read_trajectory(folder / "odometry.txt")
        count, poses = len(odometry), odometry.poses
        covariance = np.zeros((count, 9)) if odometry.covariance is None else odometry.covariance
        parts = odometry.stamps, poses.xyz, poses.rotation, covariance
        rows = np.hstack([part.reshape(count, -1) for part in parts])
        yield ["samples", frames.get("moving") or "", rows.tolist()]
    else:
        frame_id = (folder / "camera_frame.txt").read_text("utf-8")
    yield camera_event(read_camera(folder / "camera.yaml"), frame_id)
    yield from map(view_event, read_observations(folder / "observations.csv").by_image().values())


def _first_pixel(sighting: Event) -> tuple[Any, ...]:
    """Its image's name, u and v."""
    kind, name, stamp, *_, pixels = sighting
    if kind == "image":
        return image_name(stamp, name), *next(iter(pixels.values()))
    return name, *pixels[0]
