"""Running independent fits through joblib, with progress."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

# Several batches a worker even out their loads and move the progress bar, while the data are sent
# once a batch instead of once a task.
_BATCHES_PER_WORKER = 5


def run_tasks(
    task: Callable[[Any], Any],
    items: Sequence[Any],
    *,
    n_jobs: int | None,
    verbose: Any,
    label: str,
) -> list[Any]:
    """Return ``[task(item) for item in items]``, computed in parallel."""
    workers = effective_n_jobs(n_jobs)
    size = 1 if workers == 1 else -(-len(items) // (workers * _BATCHES_PER_WORKER))
    batches = [items[k : k + size] for k in range(0, len(items), size)]
    bar = _progress_bar(len(items), label) if verbose else None
    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    parallel = Parallel(
        n_jobs=n_jobs,
        verbose=10 if verbose and bar is None else 0,
        return_as="generator" if streams else "list",
    )
    results = []
    # The limit is per process: set here for threads, and in `_run_batch` for other processes.
    with _thread_pools().limit(limits=1 if workers > 1 else None, user_api="blas"):
        for done in parallel(delayed(_run_batch)(task, b, os.getpid()) for b in batches):
            results += done
            if bar is not None:
                bar.update(len(done))
    if bar is not None:
        bar.close()
    return results


def _run_batch(task: Callable[[Any], Any], items: Iterable[Any], caller: int) -> list[Any]:
    if os.getpid() == caller:
        return [task(item) for item in items]
    with _thread_pools().limit(limits=1, user_api="blas"):
        return [task(item) for item in items]


@cache  # finding them takes as long as a fit
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _progress_bar(total: int, label: str) -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm(total=total, desc=label)
