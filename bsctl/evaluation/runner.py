"""Running cells on every core or on a Dask cluster, and keeping each as it finishes."""

import logging
import os
import pickle
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing

import cloudpickle

from bsctl._support.bundle import Arrays
from bsctl._support.processes import worker_pool
from bsctl._support.source import source_digest
from bsctl.errors import BsctlError, InputError, import_extra
from bsctl.evaluation.cache import CellCache, Sites
from bsctl.evaluation.cells import Cell, Site, run_cell

Results = dict[Cell, Arrays]
Finished = Generator[tuple[Cell, Arrays | None], None, None]  # None: it could not be sent

_CONNECT_S = 10
_log = logging.getLogger(__name__)


def run_cells(
    sites: Sites,
    cells: Sequence[Cell],
    cache: CellCache,
    progress: Callable[[int], None],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Return every cell's result. Those in the `cache` are not run again."""
    results = {cell: found for cell in cells if (found := cache.get(cell))}
    progress(len(results))
    # A user's method goes first, so that its faults show at once. Then the slowest go first.
    missing = [cell for cell in cells if cell not in results]
    missing.sort(key=lambda cell: (not cell.own, -cell.probes))
    if missing:
        running = (
            _on_cluster(sites, missing, scheduler) if scheduler else _here(sites, missing, workers)
        )
        with closing(running):
            for cell, result in running:
                results[cell] = result or run_cell(sites[cell.shape], cell)
                cache.put(cell, results[cell])
                progress(len(results))
    return {cell: results[cell] for cell in cells}


def _here(sites: Sites, cells: list[Cell], workers: int | None) -> Finished:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if (workers := min(workers or cores, len(cells))) == 1:
        yield from ((cell, run_cell(sites[cell.shape], cell)) for cell in cells)
        return
    with worker_pool(workers) as pool:
        futures = {pool.submit(_run_sent, sites[c.shape], _packed(c)): c for c in cells}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenExecutor:
            raise BsctlError(
                "A worker was killed, perhaps for memory. Go on with fewer --workers."
            ) from None


def _on_cluster(sites: Sites, cells: list[Cell], scheduler: str) -> Finished:
    distributed = import_extra("distributed", "cluster", "A cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
            shared = {s: client.scatter(sites[s], broadcast=True, hash=False) for s in sites}
            code = source_digest()
            futures = {
                client.submit(_run_sent, shared[c.shape], _packed(c), code, pure=False): c
                for c in cells
            }
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except Exception as error:  # whatever went wrong on another machine is raised here
            raise BsctlError(
                f"The cluster at {scheduler} failed: {error}\n"
                "Its workers need the same bsctl as this machine, and any file that the profile "
                "or --method names, at the same path. Finished cells are kept."
            ) from error


def _packed(cell: Cell) -> bytes:
    """Pickle a cell, with the whole code of a class from a script or a notebook."""
    try:
        return bytes(cloudpickle.dumps(cell))
    except Exception as error:  # the class may refer to anything, such as an open file
        _log.info("%s cannot be sent to a worker, so it runs here: %s", cell.method, error)
        return b""


def _run_sent(site: Site, packed: bytes, code: str | None = None) -> Arrays | None:
    """Run a cell in a worker. Return None if its method cannot be rebuilt there."""
    if code and code != source_digest():
        raise BsctlError("A worker has another version of bsctl.")
    try:
        cell = pickle.loads(packed)
    except Exception:  # importing the user's module may fail in any way
        return None
    return run_cell(site, cell)
