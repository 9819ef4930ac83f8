"""Observations that must not count: copies of others, and another camera's."""

from collections import Counter, defaultdict
from itertools import product

import numpy as np

from mirror_calibration.errors import shortlist
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, group_sums, norm
from mirror_calibration.model.observations import Observations, factorize

# Saving a photo again moves its corners by a fraction of this. A second photo of an unmoved scene
# falls within it too, and repeats every error of the first but the sensor's noise.
SAME_PIXEL = 1.0
# Of the features that two views share; the detector may go wrong on a few in one of them.
_MIN_SAME_SHARE = 0.75
# Views are compared only where they agree in one of this many features.
_PROBES = 4
_CELL = 2 * SAME_PIXEL
# These bound the work where thousands of distinct views crowd one spot; a missed copy is harmless there.
_MAX_PER_CELL, _MAX_COMPARED = 8, 4


def duplicate_views(view: Ints, feature: Ints, pixels: Floats) -> dict[int, int]:
    """For each view that shows the same as one with a lower number, that one.

    The arguments have a row per pixel. A line or a circle is compared by the mean of its pixels.
    """
    if not len(view) or view.min() == view.max():
        return {}
    # In a scrambled order, so that a view's first few features are not neighbours.
    count = int(feature.max()) + 1
    keys, group = np.unique(
        view * count + np.random.default_rng(0).permutation(count)[feature], return_inverse=True
    )
    means = group_sums(pixels, group, len(keys)) / np.bincount(group)[:, None]
    owners, features = np.divmod(keys, count)
    numbers, starts = np.unique(owners, return_index=True)
    ends = np.append(starts[1:], len(keys))
    rows = dict(zip(numbers.tolist(), map(slice, starts, ends), strict=True))

    def same(a: slice, b: slice) -> bool:
        _, i, j = np.intersect1d(features[a], features[b], assume_unique=True, return_indices=True)
        close = (norm(means[a][i] - means[b][j]) <= SAME_PIXEL).sum()
        fewest = min(a.stop - a.start, b.stop - b.start)
        return bool(close >= max(_MIN_SAME_SHARE * len(i), fewest / 2))

    cells: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    originals = {}
    for number, own in rows.items():
        probes = list(
            zip(
                features[own][:_PROBES].tolist(),
                (means[own][:_PROBES] / _CELL).tolist(),
                strict=True,
            )
        )
        near = Counter(
            other
            for name, (u, v) in probes
            for across, down in product((-0.5, 0.5), repeat=2)
            for other in cells.get((name, round(u + across), round(v + down)), ())[-_MAX_PER_CELL:]
        )
        likeliest = (other for other, _ in near.most_common(_MAX_COMPARED))
        original = next((other for other in likeliest if same(own, rows[other])), None)
        if original is None:
            for name, (u, v) in probes:
                cells[name, round(u), round(v)].append(number)
        else:
            originals[number] = original
    return originals


def duplicate_images(observations: Observations) -> dict[str, str]:
    """`duplicate_views` by name, the first to appear being the original."""
    names, view = factorize(observations.image)
    found = duplicate_views(view, factorize(observations.feature)[1], observations.pixel)
    return {names[copy]: names[original] for copy, original in found.items()}


def duplicate_rows(view: Ints, feature: Ints, pixels: Floats, within: float = 0.0) -> Mask:
    """All but one of the rows that put a feature at one pixel of one view."""
    order = np.lexsort((pixels[:, 1], pixels[:, 0], feature, view))
    repeats = np.zeros(len(view), dtype=bool)
    repeats[order[1:]] = (
        (np.diff(view[order]) == 0)
        & (np.diff(feature[order]) == 0)
        & (norm(np.diff(pixels[order], axis=0)) <= within)
    )
    return repeats


def of_one_camera(observations: Observations) -> tuple[Observations, list[Finding]]:
    """The rows of the camera that has most, and a finding if any name another."""
    names, index = factorize(observations.camera)
    named = [name for name in names if name]
    if len(named) < 2:
        return observations, []
    chosen = int(np.where([bool(name) for name in names], np.bincount(index), 0).argmax())
    listed = shortlist([repr(name) for name in named], 4)
    return observations[index == chosen], [
        Finding(
            "several_cameras",
            f"The observations are from {len(named)} cameras ({listed}), and this method takes one. "
            f"Only the rows of {names[chosen]!r} were used, which may not be the camera meant. Give "
            "each camera's rows in a file of their own.",
        )
    ]
