"""A drive's images as files: a folder for each observer, and a stamp for each file's name."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.formats.images import read_photos
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.view_images import plain_folder
from mirror_calibration.network.formats.messages import looked_for, record_view
from mirror_calibration.network.recording import Recording
from mirror_calibration.network.site import Site
from mirror_calibration.sources.lookout import Lookout
from mirror_calibration.sources.views import tracked_views

_log = logging.getLogger(__name__)


def photo_folders(folder: Path, site: Site) -> dict[str, Path]:
    """Of the observers that have one."""
    places = ((name, folder / own) for name in site.observers for own in (plain_folder(name), name))
    return {name: place for name, place in places if place.is_dir()}


def read_photo_sightings(
    folder: Path, site: Site, lookouts: Mapping[str, Lookout] | None = None
) -> Recording:
    recording = Recording(site)
    present = photo_folders(folder, site)
    if not present:
        raise InputError(
            f"{folder}: needs a folder for each camera, named as in the site: "
            f"{shortlist(list(site.observers), 10)}"
        )
    if absent := [name for name in site.observers if name not in present]:
        _log.warning("%s: holds no folder for %s", folder, shortlist(absent, 10))
    for name, place in present.items():
        if not (lens := site.observers[name].intrinsics):
            raise InputError(f"the site gives no intrinsics (`camera`) for {name!r}")
        frames = read_photos([place], lens)
        with naming(place):
            views = tracked_views(frames, lens, looked_for(site, name), (lookouts or {}).get(name))
        for view in views:
            with naming(place / view.name):
                if np.isnan(view.stamp):
                    raise InputError(
                        "its name must be its stamp in seconds or nanoseconds, as in 1712.250.png"
                    )
                record_view(recording, name, view)
    return recording
