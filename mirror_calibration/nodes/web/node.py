"""A collecting node's guidance, overlay and services, on a page for a phone."""

import sys
import time
from collections.abc import Mapping
from functools import partial
from ipaddress import IPv4Address
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from std_srvs.srv import Trigger

from mirror_calibration.errors import InputError
from mirror_calibration.formats.default_folders import home_folder
from mirror_calibration.nodes.ros.base import LATCHED, OK, WARN, BaseNode
from mirror_calibration.nodes.ros.guidance import TOPIC, Guidance
from mirror_calibration.nodes.web.cameras import Cameras
from mirror_calibration.nodes.web.reports import last_report
from mirror_calibration.nodes.web.session import ACTIONS, Press, Session


class WebNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("web")
        try:
            from mirror_calibration.nodes.web.invitation import invitation
            from mirror_calibration.nodes.web.server import PageServer
        except ImportError as error:
            raise InputError(
                f"the page needs Tornado and qrcode ({error}): "
                "sudo apt install python3-tornado python3-qrcode"
            ) from None
        address = self._address()
        port = self.parameter("port", 8350, "of the page; 0 for any that is free")
        if not 0 <= port < 2**16:
            raise InputError(f"web_port must be from 0 to 65535, not {port}")
        self._output_dir = self.optional_path("output_dir", "the solver's") or home_folder()
        self._services_of_solver: dict[str, Any] = {}
        self._unanswered: dict[str, Press] = {}
        self._session = Session(self.create_guard_condition(self._on_presses).trigger)
        Cameras(self, self._session)
        self.create_subscription(
            DiagnosticStatus, TOPIC, self.guarded(TOPIC, self._on_guidance), LATCHED
        )
        self.every(0.5, self._give_up_presses)
        server = PageServer(address, port, self._session, self._report)
        # Not logged: /rosout would tell the token to the whole network.
        sys.stdout.buffer.write(invitation(address, server.port, server.token).encode())
        sys.stdout.buffer.flush()

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values = {"clients": len(self._session.clients)}
        if self._session.solver_is_there:
            return OK, "Serving the page.", values
        return WARN, f"No solver publishes {self.resolve_topic_name(TOPIC)}.", values

    def close(self) -> bool:
        self._session.wake = lambda: None
        return True

    def _address(self) -> IPv4Address:
        text = self.parameter("address", "127.0.0.1", "to listen on; 0.0.0.0 for every network")
        try:
            return IPv4Address("127.0.0.1" if text in ("", "localhost") else text)
        except ValueError:
            raise InputError(
                f"web_address must be an IPv4 address of this computer, or 0.0.0.0, not {text!r}"
            ) from None

    def _report(self) -> bytes | None:
        guidance = self._session.guidance
        return last_report(guidance.report, self._output_dir) if guidance else None

    def _on_guidance(self, message: DiagnosticStatus) -> None:
        guidance, last = Guidance.from_message(message), self._session.guidance
        if not guidance.node.startswith("/"):
            return
        if not last or last.node != guidance.node:
            if self._session.solver_is_there:  # two solvers in one namespace: stay with the first
                return
            self._connect(guidance.node)
        self._session.guidance, self._session.heard = guidance, time.monotonic()

    def _connect(self, solver: str) -> None:
        clients = {name: self.create_client(Trigger, f"{solver}/{name}") for name in ACTIONS}
        for client in self._services_of_solver.values():
            self.destroy_client(client)
        self._services_of_solver = clients

    def _on_presses(self) -> None:
        while not self._session.presses.empty():
            press = self._session.presses.get()
            client = self._services_of_solver.get(press.action)
            if not (client and client.service_is_ready() and self._session.solver_is_there):
                press.reply.set_result((False, "The solver does not answer."))
            elif press.action in self._unanswered:
                press.reply.set_result((False, "The solver is already at it."))
            else:
                self._unanswered[press.action] = press
                call = client.call_async(Trigger.Request())
                call.add_done_callback(partial(self._on_reply, press))

    def _on_reply(self, press: Press, call: Any) -> None:
        if self._unanswered.get(press.action) is press:
            reply = call.result()
            self._unanswered.pop(press.action).reply.set_result((reply.success, reply.message))

    def _give_up_presses(self) -> None:
        while self._unanswered and not self._session.solver_is_there:
            self._unanswered.popitem()[1].reply.set_result((False, "The solver does not answer."))
