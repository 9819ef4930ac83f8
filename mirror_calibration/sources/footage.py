"""Where images were read from, to get those of a few views again once a solve has chosen them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.observations import image_name

Picture = bytes | Path  # the content of an image file, or a photo where it lies


@dataclass(frozen=True)
class Footage:
    """It has one of: `photos`, a `video`, or a `bag` with the `topic` of its images."""

    photos: Sequence[Path] = ()
    video: Path | None = None
    bag: Path | None = None
    topic: str = ""

    def pictures(self, camera: Camera) -> Iterator[tuple[str, float, Callable[[], Picture]]]:
        """Each image's name and stamp, and what to call for it: encoding is the slow part."""
        # OpenCV takes longer to import than a solve from observations takes to run.
        from mirror_calibration.formats.bag import Bag
        from mirror_calibration.formats.image_codecs import png_bytes
        from mirror_calibration.formats.images import listed_photos, read_video
        from mirror_calibration.formats.messages import encoded_image, seconds

        if self.photos:
            for photo in listed_photos(self.photos):
                yield photo.image, photo.stamp, Path(photo.file).absolute
        elif self.video and self.video.is_file():  # a pipe gives its frames once
            for frame in read_video(self.video, camera).frames:
                yield frame.name, frame.stamp, partial(png_bytes, frame.image)
        elif self.bag:
            with Bag(self.bag) as bag:
                for message in bag.stamped(self.topic):
                    stamp = seconds(message.header.stamp)
                    yield image_name(stamp), stamp, partial(encoded_image, message)
