"""Small pictures of the views with their residuals: which ones, and their HTML."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape

import cv2
import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.image_codecs import decode_photo
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.observations import factorize, starting_with
from mirror_calibration.model.result import Residuals, Result
from mirror_calibration.report.evidence import ViewSet
from mirror_calibration.report.html_parts import data_uri, heading, paragraph

_MAX_REJECTED, _MAX_SHOWN, _WORST = 12, 24, 4
_MAX_POINTS = 150  # of a view
_WIDTH, _HEIGHT = 320, 240  # of a tile
_INSET = 56  # the width of the whole frame, in a tile's corner
_DOT = "M{:.1f} {:.1f}h0"
_TYPICAL_LINE = 7  # a tile's pixels, for an error of the RMS


@dataclass(frozen=True, eq=False)
class Tile:
    """A view of the set in `folder`. `cause` says why it was left out, if it was."""

    folder: str
    name: str
    cause: str = ""
    residuals: Residuals | None = None


def choose_tiles(result: Result, sets: Mapping[str, ViewSet]) -> list[Tile]:
    """Those left out, with each cause among them; then the worst fits; then some from all through.

    Where a few have pictures, those go before the others.
    """
    tiles = [tile for folder, each in sets.items() for tile in _tiles(result, folder, each)]

    def lacks_picture(tile: Tile) -> bool:
        return tile.name not in sets[tile.folder].pictures

    rejected = sorted((tile for tile in tiles if tile.cause), key=lacks_picture)
    causes = factorize([tile.cause for tile in rejected])[1]
    firsts = np.unique(causes, return_index=True)[1].tolist()
    places = list(dict.fromkeys([*firsts, *range(len(rejected))]))[:_MAX_REJECTED]
    used = [tile for tile in tiles if not tile.cause]
    worst = sorted(used, key=_rms, reverse=True)[:_WORST]
    rest, room = [tile for tile in used if tile not in worst], _MAX_SHOWN - len(places) - len(worst)
    if len(pictured := [tile for tile in rest if not lacks_picture(tile)]) >= min(room, _WORST):
        rest = pictured if len(rest) > room else rest
    spread = np.linspace(0, len(rest) - 1, min(room, len(rest))).round().astype(int)
    others = sorted([*worst, *(rest[place] for place in spread)], key=_rms, reverse=True)
    return [*(rejected[place] for place in sorted(places)), *others]


def _rms(tile: Tile) -> float:
    return tile.residuals.rms if tile.residuals else 0.0


def _tiles(result: Result, folder: str, each: ViewSet) -> Iterator[Tile]:
    rejected, fits = each.rejected(result), _residuals_by_view(result.residuals, each)
    for name in dict.fromkeys([*each.views, *rejected]):
        cause, fit = rejected.get(name, ""), fits.get(name)
        if fit and not fit.kept.any():
            cause = cause or "none of its points fits the other views"
        yield Tile(folder, name, cause, fit)


def _residuals_by_view(every: Residuals | None, each: ViewSet) -> dict[str, Residuals]:
    if not every:
        return {}
    if each.observer:  # only its pixel tells which image a row is of
        rows, seen = np.flatnonzero(every.image == each.observer), each.rows
        images = dict(zip(map(tuple, seen.pixel.tolist()), seen.image.tolist(), strict=True))
        labels = [images.get(tuple(pixel), "") for pixel in every.pixel[rows].tolist()]
    else:
        rows = np.flatnonzero(starting_with(every.image, each.prefix))
        labels = [name.removeprefix(each.prefix) for name in every.image[rows].tolist()]
    names, index = factorize(labels)
    parts = np.split(rows[np.argsort(index, kind="stable")], np.cumsum(np.bincount(index))[:-1])
    return {
        name: Residuals(every.image[part], every.pixel[part], every.error[part], every.kept[part])
        for name, part in zip(names, parts, strict=False)
    }


def gallery_html(result: Result, sets: Mapping[str, ViewSet], tiles: Sequence[Tile]) -> list[str]:
    if not tiles:
        return []
    windows = [_window(sets[tile.folder], tile.name) for tile in tiles]
    legend = "The inset shows which part of the frame is drawn."
    gain = 0.0
    if result.residuals and any(tile.residuals for tile in tiles):
        zoom = _WIDTH / np.median([window[2] for window in windows])
        gain = float(f"{_TYPICAL_LINE / zoom / max(result.residuals.rms, 1e-3):.1g}")
        legend = (
            "Then comes the worst fit. A line leads from each point towards where the fit puts it, "
            f"at {gain:g} times the error. Rings are points that were left out. {legend}"
        )
    total = sum(len({*each.views, *each.rejected(result)}) for each in sets.values())
    count = f"{len(tiles)} of {total}" if len(tiles) < total else f"All {total}"
    figures = "".join(
        _figure(tile, sets[tile.folder], window, gain)
        for tile, window in zip(tiles, windows, strict=True)
    )
    return [
        heading("Views"),
        paragraph(f"{count}, with any that were left out first. {legend}"),
        f'<div class="views">{figures}</div>',
    ]


def _window(each: ViewSet, name: str) -> Floats:
    """The left, top and width of the part of the frame that has the view's points."""
    size, shape = np.array(each.camera.size, float), np.array([1, _HEIGHT / _WIDTH])
    centre, width = size / 2, (size / shape).max()
    if rows := each.views.get(name):
        low, high = rows.pixel.min(axis=0), rows.pixel.max(axis=0)
        width = np.clip(1.5 * ((high - low) / shape).max(), width / 8, width)
        half = np.minimum(width * shape, size) / 2
        centre = np.clip((low + high) / 2, half, size - half)
    return np.append(centre - width * shape / 2, width)


def _figure(tile: Tile, each: ViewSet, window: Floats, gain: float) -> str:
    corner, zoom, fit = window[:2], _WIDTH / window[2], tile.residuals
    rows = each.views.get(tile.name)
    pixels = fit.pixel if fit else rows.pixel if rows else np.zeros((0, 2))
    kept = fit.kept if fit else np.full(len(pixels), not tile.cause)
    points = (pixels + 0.5 - corner) * zoom
    good, bad = (r[:: 1 + len(r) // _MAX_POINTS] for r in map(np.flatnonzero, (kept, ~kept)))
    drawn = _photo(each, tile.name, window)
    if fit and rows and len(rows) > len(pixels):  # such as those of a sheet on the floor
        every = (rows.pixel[:: 1 + len(rows) // _MAX_POINTS] + 0.5 - corner) * zoom
        drawn += _path("other", _DOT, every)
    if fit:
        moves = np.nan_to_num(gain * zoom * fit.error[good]).clip(-_WIDTH, _WIDTH)
        lines = np.hstack([points[good], moves])
        drawn += _path("error", "M{:.1f} {:.1f}l{:.1f} {:.1f}", lines)
    drawn += _path("point", _DOT, points[good])
    drawn += _path("wrong", "M{:.1f} {:.1f}m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0", points[bad])
    scale, box = _INSET / each.camera.size[0], "M{:.1f} {:.1f}h{:.1f}v{:.1f}H{:.1f}z"
    size = scale * np.array(each.camera.size)
    low, high = (
        np.clip(scale * (corner + np.array(s) / zoom), 0, size) for s in (0, (_WIDTH, _HEIGHT))
    )
    drawn += _path("frame", box, np.array([[0, 0, *size, 0]]))
    drawn += _path("part", box, np.array([[*low, *(high - low), low[0]]]))

    text = f"Left out: {tile.cause}" if tile.cause else f"{len(pixels)} points"
    if fit and not tile.cause:
        text = f"{fit.rms:.2f} px RMS" + (f", {(~kept).sum()} left out" if len(bad) else "")
    name = escape(each.prefix + re.sub(r"(\.\d{3})\d{4,}$", r"\1", tile.name))  # stamps are long
    return (
        f'<figure class="{"out" if tile.cause else "used"}"><svg role="img" aria-label="{name}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}">{drawn}</svg>'
        f"<figcaption><strong>{name}</strong><br>{escape(text)}</figcaption></figure>"
    )


def _path(kind: str, form: str, rows: Floats) -> str:
    steps = "".join(form.format(*row) for row in rows.tolist())
    return f'<path class="{kind}" d="{steps}"/>' if steps else ""


def _photo(each: ViewSet, name: str, window: Floats) -> str:
    """Empty where there is none to be had."""
    if picture := each.pictures.get(name):
        with suppress(InputError, OSError):
            content = picture if isinstance(picture, bytes) else picture.read_bytes()
            image, zoom = decode_photo(content, each.camera), _WIDTH / window[2]
            shrink = min(zoom, 1.0)  # by averaging, which a warp does not do
            small = cv2.resize(image, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
            grow = zoom / shrink
            warp = np.column_stack([grow * np.eye(2), (grow - 1) / 2 - zoom * window[:2]])
            tile = cv2.warpAffine(small, warp, (_WIDTH, _HEIGHT))
            source = data_uri("jpeg", cv2.imencode(".jpg", tile, [cv2.IMWRITE_JPEG_QUALITY, 70])[1])
            return f'<image width="{_WIDTH}" height="{_HEIGHT}" href="{source}"/>'
    return ""
