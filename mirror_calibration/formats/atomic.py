"""Keeping signals and other processes out while several files change together."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_ENDING = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_writing = threading.RLock()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal that would end the program takes effect only when the block is over."""
    received: list[int] = []
    handlers = {}
    with _writing:
        try:
            if threading.current_thread() is threading.main_thread():
                for number in _ENDING:
                    if signal.getsignal(number) is not None:  # else not Python's to put back
                        handlers[number] = signal.signal(number, lambda n, _: received.append(n))
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            if received:
                signal.raise_signal(received[0])


def stop_other_writers() -> None:
    """Wait for other threads to leave `uninterrupted`, and keep them out, before a hard exit."""
    _writing.acquire()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One process at a time, where the file system has locks."""
    with ExitStack() as cleanup:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                cleanup.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
