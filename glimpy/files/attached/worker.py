"""One local worker. It ends when its standard input does, and so with its program, however that ends."""

import asyncio
import os
import shutil
import sys
import threading

import dask
from distributed import Worker

from glimpy.files.attached.workers import LOOPBACK


def _end_with_input(folder: str) -> None:
    sys.stdin.buffer.read()
    # The program was killed, and could not remove the folder that it made for its workers.
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(address: str, folder: str) -> None:
    # What it keeps is bounded already, and Dask could not free any of that by pausing it.
    settings = {"nthreads": 1, "memory_limit": 0, "local_directory": folder, "dashboard": False}
    async with Worker(address, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", **settings) as worker:
        worker.http_server.stop()
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_end_with_input, args=sys.argv[2:], daemon=True).start()
    dask.config.set({"distributed.worker.http.routes": [], "distributed.worker.profile.enabled": False})
    # These are imported now, while the others start, and not in the first pass.
    import polars  # noqa: F401

    import glimpy.files.attached.opening
    import glimpy.models.methods.glm.plain
    import glimpy.models.terms.attached_predictor  # noqa: F401

    asyncio.run(_serve(*sys.argv[1:]))
