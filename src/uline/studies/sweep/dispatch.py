"""Handing cases to workers in batches, and getting every row back although workers may die."""

import pickle
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from uline.errors import InputError, LimitError
from uline.runtime.progress import listening
from uline.runtime.threads import limited_to, one_blas_thread
from uline.studies.sweep.rows import PendingRow, Question, Row, failed_row
from uline.studies.sweep.workers import Workers

_LOST = "The worker process died on this line, also when it ran alone. It may need more memory than there is."
_RESUMES = "A sweep that writes a file keeps its finished rows, and resumes when it is run again."
BATCH_SECONDS = 0.2  # long enough to hide the cost of sending, short enough not to be missed when it is lost
_LARGEST_BATCH = 2000
_CHECK_SECONDS = 1.0  # between looks at the workers, since a batch that was lost with a scheduler may never be done

Finished = list[tuple[PendingRow, Row]]


def finished_rows(cases: Iterable[PendingRow], question: Question, workers: Workers | None) -> Generator[Finished]:
    """Every case with its row, a few at a time and in any order. Cases are drawn only as they are needed."""
    return (
        _in_this_process(iter(cases), question)
        if workers is None
        else _Dispatcher(iter(cases), question, workers).run()
    )


@contextmanager
def _on_one_core() -> Iterator[None]:
    with limited_to(1), one_blas_thread():
        yield


def _for_a_while(cases: Iterator[PendingRow], question: Question, finished: Finished) -> None:
    """Add rows to `finished` until a batch's time is up, so that slow lines never hold finished ones back."""
    with _on_one_core():
        deadline = time.perf_counter() + BATCH_SECONDS
        for case in cases:
            with listening(None):
                finished.append((case, question.row(case.source)))
            if time.perf_counter() > deadline:
                return


def _in_this_process(cases: Iterator[PendingRow], question: Question) -> Generator[Finished]:
    while True:
        finished: Finished = []
        try:
            _for_a_while(cases, question, finished)
        except BaseException:  # Ctrl-C too: hand over what is done first
            yield finished
            raise
        if not finished:
            return
        yield finished


def _work(packed_plan: bytes, sources: list[Any]) -> list[Row]:
    """What a worker runs: the rows of as many of the first sources as there was time for."""
    finished: Finished = []
    _for_a_while((PendingRow(0, {}, source) for source in sources), pickle.loads(packed_plan), finished)
    return [row for _, row in finished]


class _Dispatcher:
    """Keeps two batches per worker under way, sized by how long the last ones took."""

    def __init__(self, cases: Iterator[PendingRow], question: Question, workers: Workers) -> None:
        self.cases, self.workers = cases, workers
        self.size = 1
        self.returned: deque[PendingRow] = deque()  # from batches whose time ran out
        self.suspects: deque[PendingRow] = deque()  # were under way when a worker died; each now runs alone
        self.under_way: dict[Future[list[Row]], list[PendingRow]] = {}
        self.alone: Future[list[Row]] | None = None
        self.done: SimpleQueue[Future[list[Row]]] = SimpleQueue()
        try:
            self.packed_plan = cloudpickle.dumps(question)
        except Exception as error:
            raise InputError(f"The extra functions cannot be sent to workers: {error}. Use jobs=1.") from error

    def run(self) -> Generator[Finished]:
        try:
            while self._fill():
                yield self._collect(self._next_done())
        finally:
            self._abandon()

    def _next_done(self) -> Future[list[Row]]:
        while True:
            try:
                return self.done.get(timeout=_CHECK_SECONDS)
            except Empty:
                self._check_workers()

    def _check_workers(self, error: Exception | None = None) -> None:
        if loss := self.workers.loss(error):
            raise LimitError(f"{loss} {_RESUMES}") from None

    def _fill(self) -> bool:
        """Submit what there is room for, and say whether anything is under way."""
        if self.suspects:
            if not self.under_way:
                self.alone = self._submit([self.suspects.popleft()])
        else:
            with self._reaching_workers():
                room = 2 * self.workers.width() - len(self.under_way)
            for _ in range(room):
                batch = [self.returned.popleft() for _ in range(min(self.size, len(self.returned)))]
                if batch := batch + list(islice(self.cases, self.size - len(batch))):
                    self._submit(batch)
        return bool(self.under_way)

    def _submit(self, batch: list[PendingRow]) -> Future[list[Row]]:
        with self._reaching_workers():
            future = self.workers.submit(_work, self.packed_plan, [case.source for case in batch])
        self.under_way[future] = batch
        future.add_done_callback(self.done.put)
        return future

    def _collect(self, future: Future[list[Row]]) -> Finished:
        batch = self.under_way.pop(future)
        error = None if future.cancelled() else future.exception()
        if error and self.workers.survives(error):
            if future is self.alone:
                return [(batch[0], failed_row(_LOST))]
            self.suspects += batch
            return []
        with self._reaching_workers():
            rows = future.result()
        self.returned += batch[len(rows) :]
        pace = sum(row["seconds"] for row in rows) / len(rows)
        self.size = max(1, min(2 * self.size, _LARGEST_BATCH, int(0.7 * BATCH_SECONDS / max(pace, 1e-6))))
        return list(zip(batch, rows, strict=False))

    def _abandon(self) -> None:
        if self.workers.cancels and not self.workers.loss():
            for future in self.under_way:
                future.cancel()

    @contextmanager
    def _reaching_workers(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._check_workers(error)
            raise LimitError(
                f"The workers cannot go on ({error!r}). Check that they are running and have the same uline. {_RESUMES}"
            ) from error
