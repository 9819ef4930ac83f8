"""Slow work on a thread of its own, so that the executor keeps answering."""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from rclpy.task import Future

from mirror_calibration.nodes.ros.base import BaseNode


class Worker:
    """Runs jobs in order. Their futures are completed on the executor's thread."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future]] = SimpleQueue()
        self._finished: SimpleQueue[tuple[Future, Any]] = SimpleQueue()
        self._wake = node.create_guard_condition(self._deliver)
        self._closed, self._lock = False, threading.Lock()
        self.pending = 0
        threading.Thread(target=self._work, daemon=True).start()

    def submit(self, job: Callable[[], Any]) -> Future:
        """The future's result is the job's value, or the exception that it raised."""
        future = Future(executor=self._node.executor)
        self.pending += 1
        self._jobs.put((job, future))
        return future

    def close(self) -> bool:
        """False if a job is still running."""
        with self._lock:
            self._closed = True
        return not self.pending

    def _work(self) -> None:
        while True:
            job, future = self._jobs.get()
            try:
                value = job()
            except Exception as error:
                value = error
            self._finished.put((future, value))
            with self._lock:
                if not self._closed:
                    self._wake.trigger()

    def _deliver(self) -> None:
        while not self._finished.empty():
            future, value = self._finished.get()
            self.pending -= 1
            future.set_result(value)
