"""Views: what was found in each image, whether it is a photo, a frame, a bag's or a live one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from tqdm import tqdm

from mirror_calibration.formats.bag import Bag
from mirror_calibration.formats.images import Frames
from mirror_calibration.formats.messages import detection_from_cloud, seconds
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import Observations, image_name
from mirror_calibration.model.target import Target
from mirror_calibration.sources.lookout import Lookout
from mirror_calibration.tracking.choice import choose_tracker
from mirror_calibration.tracking.detection import Detection, Image

NO_CAMERA = Camera(0, 0, 1, 1, 0, 0)


@dataclass(frozen=True, eq=False)
class View:
    """`detection` is empty where the target was not found, and `stamp` NaN where there is none.

    `frame_id` is known of a tracker's message, and `image` and its `folder` of what is tracked here.
    """

    name: str
    stamp: float
    detection: Detection
    camera: Camera
    frame_id: str = ""
    image: Image | None = None
    folder: str = ""

    @classmethod
    def of_message(cls, cloud: Any, lens: Callable[[bool], Camera]) -> "View":
        """From a tracker's `observations`.

        `lens(rectified)` gives the intrinsics. An empty view needs none, and has `NO_CAMERA`.
        """
        return cls.of_detection(cloud.header, *detection_from_cloud(cloud), lens)

    @classmethod
    def of_detection(
        cls, header: Any, detection: Detection, rectified: bool, lens: Callable[[bool], Camera]
    ) -> "View":
        stamp = seconds(header.stamp)
        camera = lens(rectified) if detection else NO_CAMERA
        return cls(image_name(stamp), stamp, detection, camera, header.frame_id)

    def observations(self, placement: str = "") -> Observations:
        found = self.detection
        return Observations.of_image(
            self.name, found.features, found.pixels, stamp=self.stamp, placement=placement
        )


def tracked_views(
    frames: Frames,
    camera: Camera,
    target: Target | None,
    lookout: Lookout | None = None,
    **hints: Any,
) -> Iterator[View]:
    """`hints` are `choose_tracker`'s. A target that cannot be tracked is refused at once.

    A bar appears on standard error, if that is a terminal, once reading has taken a few seconds.
    """
    find = choose_tracker(camera, target, sequence=frames.sequence, **hints)
    if lookout and not hints.get("seeds"):
        lookout.watch(camera, target, hints.get("mirrors", 0))

    def views() -> Iterator[View]:
        bar = tqdm(
            frames.frames,
            total=frames.count,
            unit="image",
            delay=3,
            mininterval=1,
            leave=False,
            disable=None,
        )
        for frame in bar:
            found = find(frame.image)
            if lookout:
                lookout.see(frame.image, found)
            yield View(
                frame.name, frame.stamp, found, camera, image=frame.image, folder=frame.folder
            )

    return views()


def recorded_views(bag: Bag, topic: str, lens: Callable[[bool], Camera]) -> Iterator[View]:
    """From a tracker's `observations` in a bag."""
    lens = cache(lens)
    for cloud, found in bag.values(topic, lambda cloud: (cloud, detection_from_cloud(cloud))):
        yield View.of_detection(cloud.header, *found, lens)
