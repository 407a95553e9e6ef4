"""Stands in for gpsd, on a free port of this computer."""

import json
import queue
import socket
import threading
import time
from contextlib import suppress
from datetime import datetime, timezone


def tpv(utc, latitude=48.0, **more):
    moment = datetime.fromtimestamp(utc, timezone.utc).isoformat(timespec="milliseconds")
    report = {"class": "TPV", "mode": 3, "time": moment.replace("+00:00", "Z"), "lat": latitude, "lon": 11.0}
    return json.dumps(report | more).encode() + b"\r\n"


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class MockGpsd:
    """Sends what is put into `reports` to the client that has asked to watch. None hangs up on it."""

    def __init__(self, *reports):
        self._server = socket.create_server(("127.0.0.1", 0))
        self.name, self.requests, self.reports = f"gpsd:{self._server.getsockname()[1]}", [], queue.Queue()
        for report in reports:
            self.reports.put(report)
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._server.accept()[0] as client:
                    client.sendall(b'{"class":"VERSION","proto_major":3,"proto_minor":14}\r\n')
                    self.requests.append(client.recv(100))
                    for report in iter(self.reports.get, None):
                        client.sendall(report)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self.reports.put(None)
        self._thread.join()
        self._server.close()
