"""Running cells on every core or on a Dask cluster, and keeping each as it finishes."""

import hashlib
import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from bsctl._support.bundle import Arrays, pack, unpack
from bsctl._support.output import replacing
from bsctl._support.processes import worker_pool
from bsctl.errors import BsctlError, InputError, import_extra
from bsctl.evaluation.cells import Cell, Site, run_cell

Results = dict[Cell, Arrays]
Finished = Generator[tuple[Cell, Arrays], None, None]
_CONNECT_S = 10


def run_cells(
    site: Site,
    cells: Sequence[Cell],
    folder: Path,
    progress: Callable[[int], None],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Return every cell's result. Those that `folder` holds for this site are not run again."""
    files = {
        cell: folder
        / f"{hashlib.sha256(f'{site.fingerprint}{cell}'.encode()).hexdigest()[:20]}.npz"
        for cell in cells
    }
    results: Results = {}
    for cell, file in files.items():
        with suppress(OSError, ValueError):
            results[cell] = unpack(file.read_bytes())
    progress(len(results))
    missing = sorted(files.keys() - results.keys(), key=lambda cell: -cell.probes)
    if missing:
        running = (
            _on_cluster(site, missing, scheduler) if scheduler else _here(site, missing, workers)
        )
        with closing(running):
            for cell, result in running:
                with replacing(files[cell]) as stream:
                    stream.write(pack(result))
                results[cell] = result
                progress(len(results))
    return {cell: results[cell] for cell in files}


def _here(site: Site, cells: list[Cell], workers: int | None) -> Finished:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if (workers := min(workers or cores, len(cells))) == 1:
        yield from ((cell, run_cell(site, cell)) for cell in cells)
        return
    with worker_pool(workers) as pool:
        futures = {pool.submit(run_cell, site, cell): cell for cell in cells}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenExecutor:
            raise BsctlError(
                "A worker was killed, perhaps for memory. Go on with fewer --workers."
            ) from None


def _on_cluster(site: Site, cells: list[Cell], scheduler: str) -> Finished:
    distributed = import_extra("distributed", "cluster", "A cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
            shared = client.scatter(site, broadcast=True, hash=False)
            futures = {client.submit(run_cell, shared, cell, pure=False): cell for cell in cells}
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except Exception as error:  # whatever went wrong on another machine is raised here
            raise BsctlError(
                f"The cluster at {scheduler} failed: {error}\n"
                f"It needs workers with bsctl {version('bsctl')}. Finished cells are kept."
            ) from error
