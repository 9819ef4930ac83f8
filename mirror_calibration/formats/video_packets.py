"""Video that was sent as messages, one packet each, through the optional PyAV."""

import re
from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any

from mirror_calibration.errors import InputError

VIDEO_TYPES = ("FFMPEGPacket", "CompressedVideo")
# A sender gives its codec's name or its encoder's, as in `libx264` and `hevc_nvenc;nv12;bgr8;bgr8`.
_CODECS = {"h264": r"[hx]\.?264|\bavc", "hevc": r"[hx]\.?265|hevc", "av1": "av1", "vp9": "vp9|vpx"}
_NAMES = {"h264": "H.264", "hevc": "H.265", "av1": "AV1", "vp9": "VP9"}
REPUBLISH = (
    "decode it to an Image topic with its driver's decoder, or for ffmpeg packets with "
    "`ros2 run image_transport republish`"
)


def video_codec(message: Any) -> str:
    """FFmpeg's name for it, or empty for a still image."""
    label = getattr(message, "encoding", None) or getattr(message, "format", "")
    return next((name for name, form in _CODECS.items() if re.search(form, label.lower())), "")


def refuse_video(message: Any) -> None:
    """Where messages are decoded one by one."""
    if codec := video_codec(message):
        raise InputError(
            f"it is {_NAMES[codec]} video, which is read from bags only; record it, or {REPUBLISH}"
        )


def decoded_video(packets: Iterable[Any], codec: str, max_pixels: int) -> Iterator[Any]:
    """Like Image messages, each with its own packet's header.

    Frames are built on those before them, so after damage none is given until a key frame.
    """
    try:
        import av
    except ImportError:
        raise InputError(
            f"it is {_NAMES[codec]} video, which needs the av package: pip install av; or {REPUBLISH}"
        ) from None
    decoder: Any = av.CodecContext.create("libdav1d" if codec == "av1" else codec, "r")
    decoder.options = {"max_pixels": str(max_pixels), "err_detect": "explode"}
    decoder.thread_count = 1
    headers: dict[int, Any] = {}
    intact = False

    def images(packet: Any) -> Iterator[Any]:
        nonlocal intact
        try:
            frames = decoder.decode(packet)
        except av.FFmpegError:
            frames, intact = [], False
        for frame in frames:
            intact = (intact or frame.key_frame) and not frame.is_corrupt
            if (header := headers.pop(frame.pts, None)) and intact:
                yield SimpleNamespace(
                    header=header, height=frame.height, width=frame.width, encoding="bgr8",
                    is_bigendian=False, step=0, data=frame.to_ndarray(format="bgr24").ravel(),
                )  # fmt: skip

    for number, message in enumerate(packets):
        if len(message.data):  # an empty packet would end the stream
            packet = av.Packet(bytes(message.data))
            packet.pts, headers[number] = number, message.header
            yield from images(packet)
    yield from images(None)
