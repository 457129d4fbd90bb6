"""Running cases on every core or on a Dask cluster, and keeping each as it finishes."""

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
from bsctl.evaluation.cache import AnySites, CaseCache
from bsctl.evaluation.cases import Case, Playable, run_case

Results = dict[Case, Arrays]
Finished = Generator[tuple[Case, Arrays | None], None, None]  # None: it could not be sent

_CONNECT_S = 10
_log = logging.getLogger(__name__)


def run_cases(
    sites: AnySites,
    cases: Sequence[Case],
    cache: CaseCache,
    progress: Callable[[int], None],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Return every case's result. Those in the `cache` are not run again."""
    results = {case: found for case in cases if (found := cache.get(case))}
    progress(len(results))
    # A user's method goes first, so that its faults show at once. Then the slowest go first.
    missing = [case for case in cases if case not in results]
    missing.sort(key=lambda case: (not case.own, -case.probes))
    if missing:
        running = (
            _on_cluster(sites, missing, scheduler) if scheduler else _here(sites, missing, workers)
        )
        with closing(running):
            for case, result in running:
                results[case] = result or run_case(sites[case.site], case)
                cache.put(case, results[case])
                progress(len(results))
    return {case: results[case] for case in cases}


def _here(sites: AnySites, cases: list[Case], workers: int | None) -> Finished:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if (workers := min(workers or cores, len(cases))) == 1:
        yield from ((case, run_case(sites[case.site], case)) for case in cases)
        return
    with worker_pool(workers) as pool:
        futures = {pool.submit(_run_sent, sites[c.site], _packed(c)): c for c in cases}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenExecutor:
            raise BsctlError(
                "A worker was killed, perhaps for memory. Go on with fewer --workers."
            ) from None


def _on_cluster(sites: AnySites, cases: list[Case], scheduler: str) -> Finished:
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
                client.submit(_run_sent, shared[c.site], _packed(c), code, pure=False): c
                for c in cases
            }
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except Exception as error:  # whatever went wrong on another machine is raised here
            raise BsctlError(
                f"The cluster at {scheduler} failed: {error}\n"
                "Its workers need the same bsctl as this machine, and any file that the profile "
                "or --method names, at the same path. Finished cases are kept."
            ) from error


def _packed(case: Case) -> bytes:
    """Pickle a case, with the whole code of a class from a script or a notebook."""
    try:
        return bytes(cloudpickle.dumps(case))
    except Exception as error:  # the class may refer to anything, such as an open file
        _log.info("%s cannot be sent to a worker, so it runs here: %s", case.method, error)
        return b""


def _run_sent(site: Playable, packed: bytes, code: str | None = None) -> Arrays | None:
    """Run a case in a worker. Return None if its method cannot be rebuilt there."""
    if code and code != source_digest():
        raise BsctlError("A worker has another version of bsctl.")
    try:
        case = pickle.loads(packed)
    except Exception:  # importing the user's module may fail in any way
        return None
    return run_case(site, case)
