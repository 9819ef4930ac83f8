"""From the `landmark` command's photos, video or bag to observations."""

from collections import Counter

from mirror_calibration.errors import InputError
from mirror_calibration.formats.images import Frames
from mirror_calibration.landmark.options import MOST_IMAGES
from mirror_calibration.model.observations import Observations
from mirror_calibration.tracking.features import FeatureTracker
from mirror_calibration.tracking.tracker import TargetTracker


def observe_frames(
    frames: Frames, tracker: FeatureTracker | TargetTracker
) -> tuple[Observations, list[str]]:
    """The observations, and the images that showed no target. No image is kept."""
    if (frames.count or 0) > MOST_IMAGES:
        raise InputError(f"{frames.count:,} images are more than the limit of {MOST_IMAGES:,}")
    find = tracker.track if frames.sequence else tracker.detect
    views, missed = [], []
    uses: Counter[str] = Counter()
    for frame in frames.frames:
        uses[frame.name] += 1  # a bag that loops repeats its stamps, which name its images
        name = frame.name + f"#{uses[frame.name]}" * (uses[frame.name] > 1)
        if found := find(frame.image):
            views.append(
                Observations.of_image(name, found.features, found.pixels, stamp=frame.stamp)
            )
        else:
            missed.append(name)
    return Observations.concatenate(views), missed
