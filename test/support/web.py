"""The page's node as its clients and the terminal see it."""

import json
import re
import socket
from http.client import HTTPConnection

import cv2
import numpy as np
import qrcode
from diagnostic_msgs.msg import DiagnosticStatus

from mirror_calibration.nodes.ros.guidance import Guidance
from support.ros import LATCHED


class Page:
    """Of the process that prints its URL."""

    def __init__(self, ros, process):
        self.process = process
        found = ros.wait(
            lambda: re.search(r"Open (http://127.0.0.1:(\d+)/(\S+)/)\n", process.output)
        )
        self.url, self.port, self.token = found[1], int(found[2]), found[3]
        self.origin = f"http://127.0.0.1:{self.port}"

    def request(self, path, method="GET", **headers):
        """The response, with its `body`. A path from the root has no token."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        path = path if path.startswith("/") else f"/{self.token}/{path}"
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    def state(self):
        return json.loads(self.request("state").body)

    def press(self, action):
        return json.loads(self.request(action, "POST", Origin=self.origin).body)

    def stalled_client(self, pictures=200):
        """A connection that asks for pictures and reads nothing."""
        client = socket.socket()
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        client.connect(("127.0.0.1", self.port))
        request = f"GET /{self.token}/picture?client=stalled HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"
        client.sendall(request.encode() * pictures)
        return client


def scans_as(output, url):
    """Whether a camera reads that from a dark terminal that shows the output."""
    halves = {" ": (255, 255), "▀": (0, 255), "▄": (255, 0), "█": (0, 0)}
    lines = re.findall(r"^(.*)\x1b\[38;5;16;48;5;231m(.*)\x1b\[0m$", output, re.MULTILINE)
    cells = np.array([[(0, 0)] * len(before) + [halves[c] for c in code] for before, code in lines])
    modules = np.pad(cells.transpose(0, 2, 1).reshape(2 * len(lines), -1), 4).astype(np.uint8)
    if not _decoded(_modules_of("a test")):  # Debian's OpenCV finds codes, but has no decoder
        expected = _modules_of(url)
        shown = modules[4 : 4 + len(expected), -4 - len(expected) : -4]
        return np.array_equal(shown, expected)
    return _decoded(modules) == url


def _modules_of(text):
    code = qrcode.QRCode(error_correction=qrcode.ERROR_CORRECT_L, border=4)
    code.add_data(text)
    return np.where(code.get_matrix(), 0, 255).astype(np.uint8)


def _decoded(modules):
    # OpenCV's search for the finder patterns misses some sound codes, so it gets several looks.
    turned = (np.rot90(modules, turn) for turn in range(4))
    pictures = (each.repeat(size, 0).repeat(size + 1, 1) for each in turned for size in (8, 5))
    return next(filter(None, (cv2.QRCodeDetector().detectAndDecode(p)[0] for p in pictures)), "")


def guide(ros, message, **values):
    """Publish guidance from the client's node, as a solver does, for as long as it spins."""
    publisher = ros.node.create_publisher(DiagnosticStatus, "guidance", LATCHED)
    said = Guidance(message, node="/client", **values).to_message()
    ros.node.create_timer(0.2, lambda: publisher.publish(said))
