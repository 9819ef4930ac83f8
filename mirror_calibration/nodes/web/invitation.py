"""The page's URL as the terminal shows it, with a QR code."""

import fcntl
import socket
import struct
from contextlib import suppress
from ipaddress import IPv4Address

import qrcode

_SIOCGIFFLAGS, _SIOCGIFADDR, _IFF_RUNNING = 0x8913, 0x8915, 0x40
_BLACK_ON_WHITE, _PLAIN = "\x1b[38;5;16;48;5;231m", "\x1b[0m"  # whatever the terminal's theme
_HALVES = " ▄▀█"
# Wi-Fi, then cable, then the rest, such as Docker's bridges.
_LIKELIEST = ("wl", "ap", "e")


def interfaces() -> dict[str, IPv4Address]:
    """Those that are connected, as Linux lists them. Nothing is sent."""
    found = {}
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        for _, name in socket.if_nameindex():
            request = struct.pack("256s", name.encode())
            with suppress(OSError):  # it has no address
                (flags,) = struct.unpack_from("H", fcntl.ioctl(handle, _SIOCGIFFLAGS, request), 16)
                if flags & _IFF_RUNNING:
                    found[name] = IPv4Address(fcntl.ioctl(handle, _SIOCGIFADDR, request)[20:24])
    return found


def likeliest_first(found: dict[str, IPv4Address]) -> list[IPv4Address]:
    """Those that a phone might reach, or else loopback."""
    names = sorted(found, key=lambda name: [not name.startswith(kind) for kind in _LIKELIEST])
    outside = [found[name] for name in names if not found[name].is_loopback]
    return outside or [IPv4Address("127.0.0.1")]


def invitation(address: IPv4Address, port: int, token: str) -> str:
    hosts = likeliest_first(interfaces()) if address.is_unspecified else [address]
    first, *others = (f"http://{host}:{port}/{token}/" for host in hosts)
    lines = [*qr_lines(first), f"Open {first}", *(f"  or {url}" for url in others)]
    if hosts[0].is_loopback:
        advice = "connect it to Wi-Fi" if address.is_unspecified else "add web_address:=0.0.0.0"
        lines.append(f"Only this computer can open that. For a phone, {advice}")
    return "\n".join(lines) + "\n"


def qr_lines(text: str) -> list[str]:
    """Two rows of modules to a line. Each sets its own colours, as `ros2 launch` puts a name before it."""
    code = qrcode.QRCode(error_correction=qrcode.ERROR_CORRECT_L, border=4)
    code.add_data(text)
    rows = code.get_matrix()
    rows = [*rows, rows[-1]]  # their number is odd, and the last is border
    return [
        _BLACK_ON_WHITE
        + "".join(_HALVES[2 * upper + lower] for upper, lower in zip(*pair, strict=True))
        + _PLAIN
        for pair in zip(rows[::2], rows[1::2], strict=True)
    ]
