"""Offers a simulated instrument on a TCP port of this computer alone."""

from __future__ import annotations

import os
import socket
import socketserver
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from labdriver.backends.scpi.emulator.device import Client, Device
from labdriver.backends.scpi.emulator.parser import parse
from labdriver.errors import InputError

_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 0.02
_NO_LINGER = struct.pack("hh" if os.name == "nt" else "ii", 1, 0)


@contextmanager
def listen(device: Device, port: int) -> Iterator[str]:
    """Serve until the context ends, and give the VISA address. Port 0 takes any that is free."""
    try:
        server = _Server(device, port)
    except (OSError, OverflowError) as error:
        raise InputError(f"port {port} cannot be opened ({error}); choose another") from None
    thread = threading.Thread(
        target=server.serve_forever, args=(_POLL_SECONDS,), name="emulator", daemon=True
    )
    thread.start()
    try:
        yield f"TCPIP::{_LOOPBACK}::{server.server_address[1]}::SOCKET"
    finally:
        server.shutdown()
        thread.join()
        for link, worker in list(server.links.items()):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            worker.join()
        server.server_close()


class _Server(socketserver.ThreadingTCPServer):
    # On Windows this would let two servers share a port.
    allow_reuse_address = os.name != "nt"

    def __init__(self, device: Device, port: int) -> None:
        self.device = device
        self.links: dict[socket.socket, threading.Thread] = {}
        super().__init__((_LOOPBACK, port), _Connection)

    def process_request(self, request: Any, client_address: Any) -> None:
        # A daemon, so that a script which never closes its instrument can still end.
        self.links[request] = worker = threading.Thread(
            target=self.process_request_thread, args=(request, client_address), daemon=True
        )
        worker.start()

    def shutdown_request(self, request: Any) -> None:
        request.close()
        self.links.pop(request, None)


class _Connection(socketserver.StreamRequestHandler):
    server: _Server
    disable_nagle_algorithm = True

    def handle(self) -> None:
        try:
            self._converse()
        except OSError:
            # Close with a reset, which a client notices at once and not only at its timeout.
            with suppress(OSError):
                self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)

    def _converse(self) -> None:
        client = Client()
        replies: list[str] = []
        late = b""
        for item in parse(self.rfile):
            if item is not None:
                reply = self.server.device.execute(item, client)
                if reply is not None:
                    replies.append(reply)
                continue
            if not replies:
                continue
            line = ";".join(replies).encode("ascii", "replace") + b"\n"
            replies.clear()
            if client.fault == "slow":
                # Too late for any timeout: it comes when the client has asked something else.
                client.fault, late = None, line
                continue
            if client.fault == "garble":
                client.fault, line = None, b"~" * (len(line) - 1) + b"\n"
            self.wfile.write(late + line)
            late = b""
