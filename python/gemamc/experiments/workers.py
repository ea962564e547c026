"""Where batches run: in this process, on every core, or on a Dask cluster."""

from __future__ import annotations

import itertools
import logging
import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError, Executor, Future
from concurrent.futures.process import BrokenProcessPool
from queue import SimpleQueue
from typing import Any

from ..processes import ctrl_c_deferred, new_pool
from .batches import Batch, Record, run_batch

Finished = Generator[list[Record], None, None]
_IN_FLIGHT = 1024  # batches handed out at once: enough for a large cluster, in bounded memory
_CONNECT_SECONDS = 10
_RESUME = "run the same command again to resume"


def run_locally(batches: Sequence[Batch], workers: int) -> Finished:
    """Each batch's records, in any order."""
    if min(workers, len(batches)) <= 1:
        yield from map(run_batch, batches)
        return
    _compile_once(batches)
    pool = new_pool(min(workers, len(batches)))
    try:
        yield from _completed(pool, run_batch, batches)
    except BrokenProcessPool:
        raise OSError(f"a worker process was killed; {_RESUME}") from None
    finally:
        pool.shutdown(cancel_futures=True)


class _BatchJob:
    """Runs a batch when Dask's `loads` unpacks it, which is then the task.

    Given our own function, Dask would import gemamc outside any task, where a failure gives a
    traceback from the scheduler, or makes a worker drop its connection again and again.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def __reduce__(self) -> tuple[Any, ...]:
        return run_batch, (self._batch,)


def run_on_dask(batches: Sequence[Batch], address: str) -> Finished:
    """Each batch's records, in any order. Dask gives a lost worker's batches to the others."""
    try:
        import distributed
        from distributed.protocol.pickle import dumps, loads
    except ImportError:
        raise ValueError('--scheduler needs the dask extra: pip install ".[dask]"') from None
    # It logs a lost scheduler with pages of traceback, where we give one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler: cannot reach {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"gemamc: waiting for a worker to join {address}", file=sys.stderr)
        jobs = (dumps(_BatchJob(batch)) for batch in batches)
        try:
            yield from _completed(client.get_executor(pure=False), loads, jobs)
        except (CancelledError, distributed.KilledWorker) as error:
            raise OSError(f"the cluster gave up ({type(error).__name__}); {_RESUME}") from None
        except ImportError as error:
            raise OSError(f"install gemamc on every Dask worker: {error}") from None


def _completed(
    executor: Executor, function: Callable[[Any], list[Record]], jobs: Iterable[Any]
) -> Finished:
    # Not concurrent.futures.wait: Ctrl-C inside it leaves futures locked, and shutdown hangs.
    finished: SimpleQueue[Future[list[Record]]] = SimpleQueue()
    waiting, in_flight = iter(jobs), 0
    while True:
        for job in itertools.islice(waiting, _IN_FLIGHT - in_flight):
            with ctrl_c_deferred():
                executor.submit(function, job).add_done_callback(finished.put)
            in_flight += 1
        if not in_flight:
            return
        yield finished.get().result()
        in_flight -= 1


def _compile_once(batches: Sequence[Batch]) -> None:
    """Fill the kernels' disk cache, or every worker would compile them for itself."""
    first_use = {system: batch for batch in reversed(batches) for system in batch.systems}
    for system, batch in first_use.items():
        run_batch(batch._replace(stop=batch.start + 1, systems=(system,)))
