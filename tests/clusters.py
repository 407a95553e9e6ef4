"""Dask clusters on the loopback address. Their parts run in this process, unless their Python must differ."""

import asyncio
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

from distributed import Scheduler, Worker

LOCAL = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
_APART = """
import asyncio, distributed
async def serve():
    async with distributed.{}(*{!r}, **{!r}) as server:
        print(server.address, flush=True)
        await server.finished()
asyncio.run(serve())
"""


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


@contextmanager
def apart(kind, *arguments, env, cwd, **options):
    """A Scheduler or a Worker in a process of its own, which is given with its `address`."""
    program = _APART.format(kind, arguments, LOCAL | options)
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, env=env, cwd=cwd, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().strip()
            assert process.address
            yield process
        finally:
            process.kill()


class Servers(ExitStack):
    """Starts schedulers and workers on an event loop of its own, and closes them at the end."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._loop = str(folder), asyncio.new_event_loop()
        thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        thread.start()
        self.callback(self._loop.close)
        self.callback(thread.join)
        self.callback(self._loop.call_soon_threadsafe, self._loop.stop)

    def call(self, function, *arguments, **options):
        async def called():
            return await function(*arguments, **options)

        return asyncio.run_coroutine_threadsafe(called(), self._loop).result(90)

    def _start(self, kind, *arguments, **options):
        server = self.call(kind, *arguments, local_directory=self._folder, **LOCAL, **options)
        self.callback(self.call, server.close)
        return server

    def scheduler(self):
        return self._start(Scheduler, port=0)

    def worker(self, scheduler, nthreads=1):
        return self._start(Worker, scheduler.address, nthreads=nthreads, memory_limit=0)
