"""Batch work on local processes or a Dask cluster: in order, with bounded memory."""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from itertools import chain, islice
from typing import TypeVar

from pcs_sim.errors import InputError

In = TypeVar("In")
Out = TypeVar("Out")

AHEAD_PER_WORKER = 4
WORTH_A_POOL = 24  # Starting a process costs about as much as this many small files.
RESTARTS = 3


def ordered_map(
    work: Callable[[In], Out], items: Iterable[In], jobs: int | None, scheduler: str | None
) -> Iterator[Out]:
    """jobs None uses every core, once there is enough work to pay for starting them."""
    items = iter(items)
    head = list(islice(items, WORTH_A_POOL))
    if scheduler is None and (jobs == 1 or len(head) < (WORTH_A_POOL if jobs is None else 2)):
        yield from map(work, chain(head, items))
        return
    with ExitStack() as stack:
        if scheduler is None:
            count = jobs or os.cpu_count() or 1
            yield from _run(lambda: _pool(stack, count), count, work, chain(head, items))
        else:
            executor, count = _cluster(stack, scheduler)
            yield from _run(lambda: executor, count, work, chain(head, items))


def _run(
    connect: Callable[[], Executor], workers: int, work: Callable[[In], Out], items: Iterator[In]
) -> Iterator[Out]:
    executor, deaths = connect(), 0
    waiting: deque[In] = deque()
    futures: deque[Future[Out]] = deque()
    while True:
        waiting.extend(islice(items, AHEAD_PER_WORKER * workers - len(waiting)))
        if not waiting:
            return
        try:
            futures.extend(
                [executor.submit(work, item) for item in islice(waiting, len(futures), None)]
            )
            result = futures[0].result()
        except BrokenProcessPool:  # One dead worker takes the whole pool with it.
            deaths += 1
            if deaths > RESTARTS:
                raise InputError("the worker processes keep dying; try --jobs 1") from None
            futures.clear()
            executor = connect()
            continue
        futures.popleft()
        waiting.popleft()
        deaths = 0
        yield result


def _pool(stack: ExitStack, count: int) -> Executor:
    # Not fork: the progress bar has a thread running.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
    stack.callback(pool.shutdown, cancel_futures=True)
    return pool


def _cluster(stack: ExitStack, address: str) -> tuple[Executor, int]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the extra: pip install 'pcs-sim[dask]'") from None
    try:
        client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    return client.get_executor(pure=False), max(sum(client.nthreads().values()), 2)
