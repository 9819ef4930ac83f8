"""Observations as the arrays that the mirror solver works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.pnp import ViewPoses, estimate_view_poses
from mirror_calibration.mirror.options import MAX_VIEWS, MirrorOptions
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Target


@dataclass(frozen=True, eq=False)
class ReflectedViews:
    """V views through N mirrors, and their M pixels sorted by view.

    `paths` (V, N) numbers each view's placement of each mirror, target side first; the last
    mirror has a placement per view. Row i, which is `source[i]` of the observations, shows
    `points[i]` of the target's frame at `pixels[i]` in `view[i]`. `stamps` (V,) may be NaN.
    `other_glass` (V,) marks the views whose last mirror was a second one.
    """

    camera: Camera
    names: list[str]
    paths: Ints
    view: Ints
    points: Floats
    pixels: Floats
    source: Ints
    stamps: Floats
    other_glass: Mask | None = None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def mirrors(self) -> int:
        return self.paths.shape[1]

    @property
    def glasses(self) -> int:
        """How many mirrors served in all."""
        return self.mirrors + (self.other_glass is not None)

    @cached_property
    def centre(self) -> Floats:
        """The middle of what was seen of the target."""
        return self.points.mean(axis=0)

    def pnp(self, seed: int, *, other_hand: bool = False) -> ViewPoses:
        """The pose of the target's image in each view, taken by itself."""
        mirrored = (self.mirrors + other_hand) % 2 == 1
        rows = self.points, self.pixels, self.view
        return estimate_view_poses(self.camera, *rows, len(self), mirrored=mirrored, seed=seed)

    def only(self, chosen: Mask, from_mirror: int = 0) -> "ReflectedViews":
        """Some of the views, renumbered, and without the mirrors before `from_mirror`."""
        rows = chosen[self.view]
        paths = [np.unique(column, return_inverse=True)[1] for column in self.paths[chosen].T]
        return replace(
            self,
            names=[name for name, keep in zip(self.names, chosen, strict=True) if keep],
            paths=np.column_stack(paths[from_mirror:]),
            view=(np.cumsum(chosen) - 1)[self.view[rows]],
            points=self.points[rows],
            pixels=self.pixels[rows],
            source=self.source[rows],
            stamps=self.stamps[chosen],
            other_glass=None if self.other_glass is None else self.other_glass[chosen],
        )


def arrange_views(
    camera: Camera, target: Target, observations: Observations, options: MirrorOptions
) -> ReflectedViews:
    """The rows that show the target's points, the views in order of stamp, and then of appearance."""
    if len(target.points) < 3:
        raise InputError(
            f"the mirror method needs a target of 3 points or more, not {len(target.points)}"
        )
    points, known = observations.locate(target.points)
    if not known.all() and not options.reconstruct:
        raise InputError(
            f"feature {str(observations.feature[known.argmin()])!r} is not a point of the target; "
            "check the target file, or pass --reconstruct if it is a point of the body"
        )
    observations.check_inside(camera)
    names, view = factorize(observations.image)
    if len(names) > MAX_VIEWS:
        raise InputError(f"{len(names):,} views are more than the limit of {MAX_VIEWS:,}")
    _check_once_each(observations, view)
    first_rows = np.unique(view, return_index=True)[1]
    stamps = observations.stamp[first_rows]
    if not np.isnan(stamps).all():
        order = np.argsort(stamps, kind="stable")
        names, first_rows = [names[i] for i in order], first_rows[order]
        view = np.argsort(order)[view]
    paths = _paths(observations, view, first_rows, options.mirrors)
    rows = np.flatnonzero(known)
    rows = rows[np.argsort(view[rows], kind="stable")]
    return ReflectedViews(
        camera,
        names,
        paths,
        view[rows],
        points[rows],
        observations.pixel[rows],
        rows,
        observations.stamp[first_rows],
    )


def _check_once_each(observations: Observations, view: Ints) -> None:
    features, feature = factorize(observations.feature)
    pairs = view * len(features) + feature
    _, first, counts = np.unique(pairs, return_index=True, return_counts=True)
    if (counts > 1).any():
        row = first[counts.argmax()]
        raise InputError(
            f"point {str(observations.feature[row])!r} appears more than once in image "
            f"{str(observations.image[row])!r}"
        )


def _paths(observations: Observations, view: Ints, first_rows: Ints, mirrors: int) -> Ints:
    placements = observations.placement[first_rows]
    if (mixed := observations.placement != placements[view]).any():
        raise InputError(f"image {str(observations.image[mixed.argmax()])!r} has two placements")
    if mirrors == 1:
        if len(set(placements.tolist())) > 1:
            needed = str(placements[0]).count("/") + 2
            raise InputError(
                f"the views have placements, as for {needed} mirrors, but the number of mirrors is "
                f"1; pass --mirrors {needed}"
            )
        return np.arange(len(first_rows))[:, None]
    parts: list[list[str]] = [text.split("/") if text else [] for text in placements.tolist()]
    for row, part in zip(first_rows, parts, strict=True):
        if len(part) != mirrors - 1:
            raise InputError(
                f"image {str(observations.image[row])!r} has the placement {'/'.join(part)!r}, but "
                f"{mirrors} mirrors need {mirrors - 1} name(s), joined by '/'; put photos in a "
                "folder per placement"
            )
    inner = [
        factorize(["/".join(part[:depth]) for part in parts])[1] for depth in range(1, mirrors)
    ]
    return np.column_stack([*inner, np.arange(len(parts))]).astype(np.intp)
