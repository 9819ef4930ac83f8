"""Observations checked against the site, and sorted for the solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.estimation.duplicates import SAME_PIXEL, duplicate_rows
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, cross, dot
from mirror_calibration.measurement.localization import Drive, new_spots, unwrapped
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.network.options import MAX_SIGHTINGS
from mirror_calibration.network.site import ROBOT, Site

_CORNERS = (":0", ":1", ":2", ":3")


@dataclass(frozen=True, eq=False)
class SightingTable:
    """A row per pixel, in order of observer and time. Cameras are counted in the site's order.

    Either fixed `camera` sees `point` of the base frame and is the `observer`, or the robot, which
    is observer number C, sees `point` of that camera's frame. Rows of one image share a `view`.
    """

    observer: Ints
    camera: Ints
    view: Ints
    stamp: Floats
    point: Floats
    pixel: Floats

    def __len__(self) -> int:
        return len(self.stamp)

    def __getitem__(self, rows: Ints | Mask | slice) -> "SightingTable":
        return SightingTable(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def by_robot(self) -> Mask:
        return self.observer != self.camera

    def of_observers(self) -> dict[int, slice]:
        observers, starts = np.unique(self.observer, return_index=True)
        ends = np.append(starts, len(self))[1:]
        return dict(zip(observers.tolist(), map(slice, starts, ends), strict=True))


def arrange_sightings(site: Site, observations: Observations) -> SightingTable:
    """The robot's rows are left out if the site does not say where its camera is."""
    if len(observations) > MAX_SIGHTINGS:
        raise InputError(f"more than the limit of {MAX_SIGHTINGS:,} observations")
    if (undated := np.isnan(observations.stamp)).any():
        image = str(observations.image[undated.argmax()])
        raise InputError(f"image {image!r} has no stamp; the network method needs one on every row")
    names = list(site.cameras)
    given, index = factorize(observations.camera)
    if "" in given and (len(names) > 1 or len(given) > 1):
        raise InputError("the column 'camera' must name the observer on every row")
    numbers = {name: number for number, name in enumerate([*names, ROBOT])}
    observer = _look_up([name or names[0] for name in given], numbers, "camera", "site")[index]
    order = np.lexsort((observations.feature, observations.stamp, observer))
    observations, observer = observations[order], observer[order]
    # A copy of an image has another name, but the same observer and stamp.
    moment, feature = _views(observer, observations.stamp), factorize(observations.feature)[1]
    copies = duplicate_rows(moment, feature, observations.pixel, SAME_PIXEL)
    observations, observer = observations[~copies], observer[~copies]

    points = site.robot.target.points
    base_points = site.robot.target.parent_T_target.apply(np.array(list(points.values())))
    own = observer < len(names)
    seen = observations[own]
    features, index = factorize(seen.feature)
    places = _look_up(features, {name: i for i, name in enumerate(points)}, "feature", "target")
    parts = [(observer[own], observer[own], seen.stamp, base_points[places[index]], seen.pixel)]
    bounds = np.searchsorted(observer, np.arange(len(names) + 2))
    for number, (name, entry) in enumerate(site.observers.items()):
        if len(rows := observations[bounds[number] : bounds[number + 1]]):
            if not entry.intrinsics:
                raise InputError(f"the site gives no intrinsics (`camera`) for {name!r}")
            rows.check_inside(entry.intrinsics)
            parts += [_robot_rows(site, rows)] if name == ROBOT else []
    observer, camera, stamp, point, pixel = map(np.concatenate, zip(*parts, strict=True))
    return SightingTable(observer, camera, _views(observer, stamp), stamp, point, pixel)


def _views(observer: Ints, stamp: Floats) -> Ints:
    return np.cumsum((np.diff(observer, prepend=-1) != 0) | (np.diff(stamp, prepend=0) != 0)) - 1


def check_features(site: Site, observer: str, features: Sequence[str]) -> None:
    """Refuse those that this observer cannot see."""
    if observer == ROBOT:
        named = [feature for feature in features if not feature.endswith(_CORNERS)]
        _look_up(named, dict.fromkeys(site.cameras, 0), "camera", "site")
    else:
        _look_up(features, dict.fromkeys(site.robot.target.points, 0), "feature", "target")


def usable(sightings: SightingTable, drive: Drive) -> Mask:
    """The rows for which the robot's pose is known, of one image per observer and parked spot."""
    _, first, view = np.unique(sightings.view, return_index=True, return_inverse=True)
    where = drive.at(sightings.stamp[first])
    known = np.flatnonzero(where.known)
    chosen = np.zeros(len(first), dtype=bool)
    if len(known):
        new = new_spots(unwrapped(where.poses[known]))
        new[1:] |= np.diff(sightings.observer[first[known]]) != 0
        starts = np.flatnonzero(new)
        chosen[known[(starts + np.append(starts[1:], len(known))) // 2]] = True
    return chosen[view]


def _look_up(names: Sequence[str], numbers: Mapping[str, int], kind: str, where: str) -> Ints:
    for name in names:
        if name not in numbers:
            raise InputError(
                f"the {where} has no {kind} {name!r}; {suggestion(name, list(numbers))}"
            )
    return np.array([numbers[name] for name in names], dtype=np.intp)


def _robot_rows(site: Site, rows: Observations) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """A camera is seen by name, or as the four corners of its marker, which give their middle."""
    numbers = {name: number for number, name in enumerate(site.cameras)}
    markers = {str(c.marker): numbers[n] for n, c in site.cameras.items() if c.marker is not None}
    features, index = factorize(rows.feature)
    corner = np.array([f not in numbers and f.endswith(_CORNERS) for f in features])
    camera = np.empty(len(features), dtype=np.intp)
    labels = np.array(features)
    camera[~corner] = _look_up(labels[~corner].tolist(), numbers, "camera", "site")
    camera[corner] = [markers.get(label[:-2], -1) for label in labels[corner].tolist()]
    place = np.array([int(f[-1]) if c else -1 for f, c in zip(features, corner, strict=True)])
    camera, place = camera[index], place[index]

    quads = np.flatnonzero((place[:-3] == 0) & (camera[:-3] >= 0))[:, None] + np.arange(4)
    whole = (place[quads] == np.arange(4)) & (camera[quads] == camera[quads[:, :1]])
    quads = quads[(whole & (rows.stamp[quads] == rows.stamp[quads[:, :1]])).all(axis=1)]
    assert site.robot.intrinsics
    rays, pixel = site.robot.intrinsics.rays(rows.pixel[quads]), rows.pixel.copy()
    middle = cross(cross(rays[:, 0], rays[:, 2]), cross(rays[:, 1], rays[:, 3]))
    length = dot(middle, rays[:, 0])
    quads, middle = quads[length != 0], middle[length != 0] / length[length != 0, None]
    pixel[quads[:, 0]] = site.robot.intrinsics.project(middle)
    used = np.sort(np.append(np.flatnonzero(place < 0), quads[:, 0]))
    offsets = np.array([entry.marker_offset for entry in site.cameras.values()])
    observer = np.full(len(used), len(numbers))
    return observer, camera[used], rows.stamp[used], offsets[camera[used]], pixel[used]
