"""Threads and progress for work that comes in independent pieces."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from operator import call
from threading import Event, Thread
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from simcd.settings import whole_number

MOST_DEFAULT_THREADS = 16
PROGRESS_DELAY = 1.0
LOG_INTERVAL = 10.0  # A log should not fill with bars.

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
        return cls(min(joblib.cpu_count(), MOST_DEFAULT_THREADS), progress)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        stage: str = "",
        *,
        uneven: bool = False,
    ) -> Iterator[Result]:
        """In order, with few pieces ahead, so that memory stays small.

        If the pieces are ``uneven``, the other threads go on however long one of them takes.
        """
        results: Iterator[Result] = map(function, items)
        if self.threads > 1 and len(items) > 1:
            results = self._threaded(function, items, len(items) if uneven else 2 * self.threads)
        if not (self.progress and stage):
            yield from results
            return
        with self.bar(stage, len(items)) as bar:
            for result in results:
                yield result
                bar.update()

    def run(self, steps: Sequence[Callable[[], Result]]) -> list[Result]:
        return list(self.map(call, steps, uneven=True))

    def _threaded(
        self, function: Callable[[Item], Result], items: Sequence[Item], most_ahead: int
    ) -> Iterator[Result]:
        pool = ThreadPoolExecutor(self.threads)
        pending: deque[Future[Result]] = deque()
        try:
            for number, item in enumerate(items, 1):
                pending.append(pool.submit(function, item))
                while len(pending) > (most_ahead if number < len(items) else 0):
                    yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)  # Ctrl-C waits only for the running pieces.

    def bar(self, stage: str, total: int, unit: str = " parts", done: int = 0) -> tqdm:
        """It shows only for a named stage that lasts over a second."""
        return tqdm(
            desc=stage,
            unit=unit,
            total=total,
            initial=done,
            delay=PROGRESS_DELAY if sys.stderr.isatty() else LOG_INTERVAL,
            mininterval=0.2 if sys.stderr.isatty() else LOG_INTERVAL,
            disable=not (self.progress and stage),
        )

    @contextmanager
    def waiting(self, stage: str) -> Iterator[None]:
        """For a step that does not come in pieces: on a terminal, a clock runs beside its name."""
        if not (self.progress and sys.stderr.isatty()):
            yield
            return
        is_done = Event()

        def tick() -> None:
            with tqdm(desc=stage, bar_format="{desc}: {elapsed}", delay=PROGRESS_DELAY) as clock:
                while not is_done.wait(0.25):
                    clock.update()

        (thread := Thread(target=tick)).start()
        try:
            yield
        finally:
            is_done.set()
            thread.join()


SERIAL = Workers()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For each entry to a computation, since BLAS's own threads would reorder its sums."""
    with _libraries(len(sys.modules)).limit(limits=1):
        yield


@lru_cache(maxsize=1)
def _libraries(_n_modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import can bring another."""
    return ThreadpoolController()


def slices(n: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, n)) for start in range(0, n, max(size, 1))]
