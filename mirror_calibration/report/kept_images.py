"""The views' images on their way into a result folder."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from mirror_calibration.errors import InputError
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.view_images import (
    IMAGES_FOLDER,
    INDEX_FILE,
    IndexEntry,
    index_text,
    plain_folder,
)
from mirror_calibration.model.observations import image_name
from mirror_calibration.model.result import Result
from mirror_calibration.report.evidence import ViewSet
from mirror_calibration.sources.footage import Picture
from mirror_calibration.sources.image_store import ImageStore, Key

Sets = Mapping[str, ViewSet]
_log = logging.getLogger(__name__)


def with_live_images(sets: Sets, images: Mapping[Key, bytes]) -> Sets:
    """`images` are named by their stamps."""

    def pictured(folder: str, each: ViewSet) -> ViewSet:
        keys = {n: (folder, image_name(float(rows.stamp[0]))) for n, rows in each.views.items()}
        return replace(each, pictures={n: images[key] for n, key in keys.items() if key in images})

    return {folder: pictured(folder, each) for folder, each in sets.items()} if images else sets


def gather_images(
    sets: Sets, result: Result, megabytes: float, shown: Collection[Key]
) -> tuple[Sets, Sets]:
    """Read the footage again. Returns the sets with the pictures to keep, and with those `shown` too.

    Photos are kept by their paths, so they are never thinned.
    """
    streams = [each for each in sets.values() if each.footage and not each.footage.photos]
    store = ImageStore(megabytes, sum(len(each.views) for each in streams))
    photos: dict[Key, Picture] = {}
    extra: dict[Key, Picture] = {}
    for folder, each in sets.items():
        if not each.footage or not (megabytes or shown):
            continue
        left = {*each.views, *each.rejected(result)}
        stamps = {float(rows.stamp[0]): name for name, rows in each.views.items() if each.observer}
        try:
            for own, stamp, picture in each.footage.pictures(each.camera):
                if (name := stamps.get(stamp, own)) not in left:
                    continue
                left.remove(name)
                key = folder, name
                wanted = not each.footage.photos and store.wants(key)
                if wanted or key in shown or each.footage.photos:
                    found = picture()
                    extra |= {key: found} if key in shown else {}
                    if isinstance(found, bytes):
                        store.add(key, found)
                    elif megabytes:
                        photos[key] = found
                if not left:
                    break
        except InputError as error:
            _log.warning("some images are not kept: %s", error)
    kept = _with(sets, photos | store.images)
    return kept, _with(kept, extra)


def _with(sets: Sets, pictures: Mapping[Key, Picture]) -> Sets:
    added: dict[str, dict[str, Picture]] = {folder: dict(s.pictures) for folder, s in sets.items()}
    for (folder, name), picture in pictures.items():
        added[folder][name] = picture
    return {folder: replace(each, pictures=added[folder]) for folder, each in sets.items()}


def image_files(sets: Sets, megabytes: float) -> tuple[dict[str, str | bytes], str]:
    """The files of `view_images/`, and what to say of them.

    Photos are copied if they all fit. If not, the index has their paths.
    """
    pictures = [picture for each in sets.values() for picture in each.pictures.values()]
    photos = [picture for picture in pictures if isinstance(picture, Path)]
    files: dict[str, str | bytes] = {}
    with naming("the views' images"):
        size = sum(len(p) if isinstance(p, bytes) else p.stat().st_size for p in pictures)
        copy = size <= megabytes * 1e6
        for folder, each in sets.items():
            files |= _files_of(each, folder_of(folder), copy=copy)
    if photos and not copy:
        return files, (
            f"The {len(photos)} photos are too large to copy ({size / 1e6:.0f} MB). {INDEX_FILE} "
            f"in {IMAGES_FOLDER}/ says where they are: leave them there."
        )
    kept = sum(name in each.views for each in sets.values() for name in each.pictures)
    views = sum(len(each.views) for each in sets.values())
    which = "the views" if kept == views else f"{kept} of the {views} views"
    return files, f"The images of {which} are in {IMAGES_FOLDER}/ ({size / 1e6:.1f} MB)."


def folder_of(name: str) -> str:
    """Of a set's images, in the result folder."""
    return f"{IMAGES_FOLDER}/{plain_folder(name)}".rstrip("/")


def _files_of(each: ViewSet, folder: str, *, copy: bool) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {}
    entries = []
    for number, name in enumerate(dict.fromkeys([*each.views, *each.pictures]), 1):
        if not (picture := each.pictures.get(name)):
            continue
        if isinstance(picture, Path) and not copy:
            file = str(picture).encode(errors="replace").decode()
        else:
            content = picture if isinstance(picture, bytes) else picture.read_bytes()
            suffix = ".png" if content.startswith(b"\x89PNG") else ".jpg"
            file = f"{number:05d}{picture.suffix if isinstance(picture, Path) else suffix}"
            files[f"{folder}/{file}"] = content
        entry = IndexEntry(file, name)
        if rows := each.views.get(name):
            entry = replace(entry, stamp=float(rows.stamp[0]), placement=str(rows.placement[0]))
        entries.append(entry)
    return files | ({f"{folder}/{INDEX_FILE}": index_text(entries)} if entries else {})
