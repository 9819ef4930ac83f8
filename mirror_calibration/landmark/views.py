"""The observations, checked against the target and handed out image by image."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.estimation.duplicates import duplicate_images, duplicate_rows, of_one_camera
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.landmark.options import MAX_IMAGES, MAX_ROWS_A_POSE
from mirror_calibration.measurement.feature_rows import POINT, FeatureRows, Model
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Target

_MAX_SAMPLED_IMAGES = 20
_VIEWS_A_MARKER = 3


class RowsByImage(Mapping[str, FeatureRows]):
    """An image's rows are made when they are asked for. `copies` gives each copy's original.

    `places` has each observation's place in the `model`.
    """

    def __init__(self, camera: Camera, target: Target, observations: Observations) -> None:
        observations, self.findings = of_one_camera(observations)
        observations.check_inside(camera)
        self.camera, self.model = camera, Model(target)
        # A point given twice is refused below; a curve's pixels cannot be told from copies there.
        keys = factorize(observations.image)[1], factorize(observations.feature)[1]
        on_curve = self.model.kind[self.model.places(observations.feature)] != POINT
        observations = observations[~(on_curve & duplicate_rows(*keys, observations.pixel))]
        self.observations = observations
        names, view = factorize(observations.image)
        counts = np.bincount(view)
        if len(names) > MAX_IMAGES:
            raise InputError(f"{len(names):,} images are more than the limit of {MAX_IMAGES:,}")
        if counts.max(initial=0) > MAX_ROWS_A_POSE:
            raise InputError(
                f"image {names[counts.argmax()]!r} has more than the limit of "
                f"{MAX_ROWS_A_POSE:,} pixels"
            )
        parts = np.split(np.argsort(view, kind="stable"), np.cumsum(counts)[:-1])
        self._sources = dict(zip(names, parts, strict=False))
        self.places = places = self.model.places(observations.feature)

        unknown = factorize(observations.feature[places < 0])[0]
        if unknown and (places < 0).all():
            raise InputError(
                f"no feature is one of the target's: it has {_some(self.model.names)}, "
                f"not {_some(unknown)}"
            )
        ignored = f"Ignored features that the target lacks: {_some(unknown)}."
        self.notes = [ignored] if unknown else []
        points = np.flatnonzero((places >= 0) & (self.model.kind[places] == POINT))
        pairs = view[points] * len(self.model.names) + places[points]
        _, first, repeats = np.unique(pairs, return_index=True, return_counts=True)
        if repeats.max(initial=0) > 1:
            row = points[first[repeats.argmax()]]
            raise InputError(
                f"the point {str(observations.feature[row])!r} has several pixels in image "
                f"{str(observations.image[row])!r}; a point has one"
            )
        # The last of each set of copies stands for it, as a fused pose is the last image's.
        self.copies = duplicate_images(observations[np.argsort(-view, kind="stable")])

    def __len__(self) -> int:
        return len(self._sources)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __getitem__(self, image: str) -> FeatureRows:
        source = self._sources[image]
        pixels = self.observations.pixel[source]
        return self.model.rows(self.camera, self.places[source], pixels, source)

    def sample(self, *, markers: bool = False) -> list[str]:
        """Enough distinct images, evenly spread, to estimate what they all share.

        With `markers`, also those that show a marker which the others show too seldom.
        """
        distinct = [image for image in self if image not in self.copies]
        chosen = distinct[:: 1 + max(len(distinct) - 1, 0) // _MAX_SAMPLED_IMAGES]
        if not markers or len(chosen) == len(distinct):
            return chosen
        counts = Counter(marker for image in chosen for marker in self.markers(image))
        for image in np.random.default_rng(0).permutation(distinct).tolist():
            if len(chosen) < 2 * _MAX_SAMPLED_IMAGES and image not in chosen:
                seen = self.markers(image)
                if len(seen) > 1 and min(counts[marker] for marker in seen) < _VIEWS_A_MARKER:
                    chosen.append(image)
                    counts.update(seen)
        return chosen

    def markers(self, image: str) -> set[int]:
        """Of a target of markers, the places in it of those seen."""
        return set((self.places[self._sources[image]] // 4).tolist()) - {-1}


def _some(names: list[str]) -> str:
    return shortlist([repr(name) for name in names], 4)
