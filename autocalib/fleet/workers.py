"""Running jobs on this machine's cores, or on a Dask cluster. Outcomes come in the order finished."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack

from autocalib.errors import InputError, RunAbortedError
from autocalib.fleet.jobs import Job, Outcome, error_outcome, solve_job

Work = Callable[[Job], Outcome]
Outcomes = Generator[tuple[Job, Outcome], None, None]
_CONNECT_TIMEOUT = 15  # s


def core_count() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], cores: int, work: Work = solve_job) -> Outcomes:
    """Each process is a pool of its own, since one that dies would take a shared pool's other jobs along."""
    waiting = list(reversed(jobs))
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Outcome], tuple[Job, ProcessPoolExecutor]] = {}
    context = multiprocessing.get_context("spawn")
    with ExitStack() as pools:
        while waiting or running:
            while waiting and len(running) < cores:
                pool = idle.pop() if idle else pools.enter_context(ProcessPoolExecutor(1, context, _prepare))
                job = waiting.pop()
                running[pool.submit(work, job)] = job, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    pool.shutdown()
                    yield job, _died(job)
                else:
                    idle.append(pool)
                    yield job, future.result()


def run_on_cluster(jobs: Sequence[Job], scheduler: str, work: Work = solve_job) -> Outcomes:
    """The workers need autocalib, and the recordings and the output folder under the same paths as here."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        cure = "Install autocalib's extra 'fleet', or dask[distributed]."
        raise InputError("--scheduler", "needs Dask", cure) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        cure = "Start 'dask scheduler', and give the address that it prints."
        raise InputError(scheduler, f"no Dask scheduler answers there ({error})", cure) from error
    with client:
        futures = {client.submit(work, job, pure=False): job for job in jobs}
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = _died(futures[future])
            except Exception as error:  # a job returns its own errors, so this one is the cluster's
                cure = (
                    "Check the scheduler, and that each worker has this autocalib. A rerun goes on from here."
                )
                raise RunAbortedError(f"The cluster failed ({error!r}). {cure}") from error
            yield futures[future], outcome


def _died(job: Job) -> Outcome:
    return error_outcome(
        f"{job.recording}: the process that solved it died. Is there memory for so many jobs?"
    )


def _prepare() -> None:
    """Make a worker end silently on Ctrl-C, and when its parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
