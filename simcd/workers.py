"""Threads and progress for work that comes in independent pieces."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from simcd.settings import whole_number

MOST_DEFAULT_THREADS = 16
PROGRESS_DELAY = 3.0

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """Callers cut work into pieces that ignore ``threads``, and hold BLAS to one thread.

    Results are combined in the pieces' order, so the number of threads changes no bit of them.
    """

    threads: int = 1
    progress: bool = False

    @classmethod
    def of(cls, threads: int | None, progress: bool) -> "Workers":
        if threads is not None:
            return cls(whole_number("threads", threads, 1), progress)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return cls(min(cores or 1, MOST_DEFAULT_THREADS), progress)

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], stage: str = ""
    ) -> Iterator[Result]:
        """In order, with few pieces ahead: memory stays small, and Ctrl-C waits for little."""
        with self.bar(stage, len(items)) as bar, ThreadPoolExecutor(self.threads) as pool:
            pending: deque[Future[Result]] = deque()
            for number, item in enumerate(items, 1):
                pending.append(pool.submit(function, item))
                while len(pending) > (2 * self.threads if number < len(items) else 0):
                    yield pending.popleft().result()
                    bar.update()

    def bar(self, stage: str, total: int, unit: str = " parts", done: int = 0) -> tqdm:
        """It shows only for a named stage that lasts over a few seconds."""
        return tqdm(
            desc=stage,
            unit=unit,
            total=total,
            initial=done,
            delay=PROGRESS_DELAY,
            mininterval=0.2 if sys.stderr.isatty() else 10,  # A log should not fill with bars.
            disable=not (self.progress and stage),
        )


SERIAL = Workers()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For each entry to a computation, since BLAS's own threads would reorder its sums."""
    with threadpool_limits(1):
        yield


def slices(n: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, n)) for start in range(0, n, max(size, 1))]
