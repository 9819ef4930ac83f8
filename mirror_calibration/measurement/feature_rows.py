"""Observations beside the features that they lie on, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    norm,
    padded_groups,
    times,
    transposed,
    unit,
)
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Texts, factorize
from mirror_calibration.model.target import Features, Target

POINT, LINE, CIRCLE = range(3)


@dataclass(frozen=True, eq=False)
class FeatureRows:
    """A row per pixel, seen from a *rig*: one camera, or cameras at known places.

    `source` is the row's place in the observations, and `feature` is equal for the pixels of one
    feature in one image. In the target's frame: `anchor` is the point, the line's middle or the
    circle's centre, `axis` the line's direction or the circle's normal, and `size` half the line's
    length or the radius. In the rig's frame: the pixel's unit `ray` starts at `origin`, `by_ray`
    (M, 2, 3) is the pixel's derivative by it, and `by_pixel` (M, 2, 3) its derivative by u and v.
    """

    source: Ints
    feature: Ints
    kind: Ints
    anchor: Floats
    axis: Floats
    size: Floats
    pixel: Floats
    origin: Floats
    ray: Floats
    by_ray: Floats
    by_pixel: Floats

    @classmethod
    def concatenate(cls, views: Sequence["FeatureRows"]) -> "FeatureRows":
        """The features of different views stay apart."""
        starts = np.cumsum([0] + [int(view.feature.max(initial=0)) + 1 for view in views])
        parts = [replace(v, feature=v.feature + s) for v, s in zip(views, starts, strict=False)]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, rows: Any) -> "FeatureRows":
        return FeatureRows(*(getattr(self, column.name)[rows] for column in fields(self)))

    @cached_property
    def group(self) -> Ints:
        """`feature`, numbered from 0 without gaps."""
        return np.unique(self.feature, return_inverse=True)[1]

    @cached_property
    def table(self) -> tuple[Ints, Mask]:
        """The rows of each feature, padded, and which entries are not padding."""
        return padded_groups(self.group, int(self.group.max()) + 1)

    @cached_property
    def by_kind(self) -> list[tuple[int, Any, "FeatureRows"]]:
        """Each kind that is present, with its index into these rows, and those rows."""
        kinds = np.unique(self.kind).tolist()
        if len(kinds) == 1:
            return [(kinds[0], slice(None), replace(self))]
        return [(kind, self.kind == kind, self[self.kind == kind]) for kind in kinds]

    @property
    def equations(self) -> Ints:
        """A point's pixel says two things; one along a curve says one."""
        return np.where(self.kind == POINT, 2, 1)

    @property
    def centre(self) -> Floats:
        return self.anchor.mean(axis=0)

    def thinned(self, features: int, each: int, rng: np.random.Generator) -> "FeatureRows":
        """At most that many features, with at most `each` rows, chosen at random."""
        order = np.lexsort((rng.random(len(self)), self.group))
        group = self.group[order]
        rank = np.arange(len(self)) - np.searchsorted(group, group)
        wanted = rng.permutation(int(group[-1]) + 1) < features
        return self[order[(rank < each) & wanted[group]]]

    def through(self, camera: Camera) -> "FeatureRows":
        """The same pixels, of another camera at the rig's origin."""
        return replace(self, **_sight(camera, self.pixel))

    def mounted(self, rig_T_camera: Pose) -> "FeatureRows":
        back = rig_T_camera.rotation.T
        return replace(
            self,
            origin=rig_T_camera.apply(self.origin),
            ray=self.ray @ back,
            by_ray=self.by_ray @ back,
            by_pixel=self.by_pixel @ back,
        )

    def relabelled(self, symmetry: Pose) -> "FeatureRows":
        """Each pixel taken for the feature that a symmetry of the target puts in its place."""
        return replace(
            self, anchor=symmetry.apply(self.anchor), axis=times(symmetry.rotation, self.axis)
        )


class Model:
    """A target's features as one table, in the terms of `FeatureRows`."""

    def __init__(self, target: Target) -> None:
        curves = target.pattern if isinstance(target.pattern, Features) else Features()
        entries: list[tuple[int, Floats, Floats, float]]
        entries = [(POINT, point, np.zeros(3), 0.0) for point in target.points.values()]
        entries += [
            (LINE, (a + b) / 2, unit(b - a), float(norm(b - a)) / 2)
            for a, b in curves.lines.values()
        ]
        entries += [(CIRCLE, c.center, c.normal, c.radius) for c in curves.circles.values()]
        if not entries:
            raise InputError("the landmark method needs a measured target, and a corner is not one")
        self.names = [*target.points, *curves.lines, *curves.circles]
        self.kind, self.anchor, self.axis, self.size = map(np.array, zip(*entries, strict=True))
        self._places = {name: place for place, name in enumerate(self.names)}

    def places(self, features: Texts | Sequence[str]) -> Ints:
        """Each id's place in the table; -1 for one that the target lacks."""
        names, index = factorize(features)
        return np.array([self._places.get(name, -1) for name in names], dtype=np.intp)[index]

    def rows(
        self, camera: Camera, places: Ints, pixels: Floats, source: Ints | None = None
    ) -> FeatureRows:
        """Of one image. Unknown features, and pixels that the lens cannot produce, are left out."""
        source = np.arange(len(places)) if source is None else source
        features = self.kind[places], self.anchor[places], self.axis[places], self.size[places]
        rows = FeatureRows(source, places, *features, pixel=pixels, **_sight(camera, pixels))
        return rows[(places >= 0) & (norm(camera.project(rows.ray) - pixels) < 0.5)]


def _sight(camera: Camera, pixels: Floats) -> dict[str, Any]:
    rays = camera.rays(pixels)
    by_ray = np.ascontiguousarray(camera.project_with_jacobian(rays)[1])
    metric = by_ray @ transposed(by_ray)
    ridge = 1e-14 * np.einsum("mii->m", metric)[:, None, None] * np.eye(2)
    by_pixel = np.linalg.solve(metric + ridge, by_ray)
    return {"origin": np.zeros_like(rays), "ray": rays, "by_ray": by_ray, "by_pixel": by_pixel}
