"""One local worker. It ends when its standard input does, and so with its program, however that ends."""

import os
import shutil
import threading
from typing import IO

from glimpy.numeric.support.children import private_input


def _end_with_input(pipe: IO[bytes], folder: str) -> None:
    pipe.read()
    # The program was killed, and could not remove the folder that it made for this worker.
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _work(address: str, folder: str, name: str) -> None:
    from distributed import Worker

    from glimpy.files.attached.scheduling.loop import LOOPBACK

    # What it keeps is bounded already, and Dask could not free any of that by pausing it.
    settings = {"name": name, "nthreads": 1, "memory_limit": 0, "local_directory": folder, "dashboard": False}
    async with Worker(address, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", **settings) as worker:
        worker.http_server.stop()
        await worker.finished()


def serve(address: str, folder: str, name: str) -> None:
    threading.Thread(target=_end_with_input, args=(private_input(), folder), daemon=True).start()
    import dask

    # The user's settings are for the user's own cluster. Importing distributed puts its defaults in their place.
    for key in ("distributed", "logging", "scheduler", "scheduler-address", "scheduler_address"):
        dask.config.config.pop(key, None)
    dask.config.set({"distributed.logging.distributed": "critical"})
    from distributed.compatibility import asyncio_run
    from distributed.config import get_loop_factory

    dask.config.set({"distributed.worker.http.routes": [], "distributed.worker.profile.enabled": False})
    # These are imported now, while the others start, and not in the first pass.
    import polars  # noqa: F401

    import glimpy.files.attached.opening
    import glimpy.models.methods.glm.plain
    import glimpy.models.terms.attached_predictor  # noqa: F401
    from glimpy.files.attached.scheduling import release

    release.own()
    # On Windows, asyncio's own kind of loop does not suit Dask.
    asyncio_run(_work(address, folder, name), loop_factory=get_loop_factory())
