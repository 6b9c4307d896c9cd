"""Holding BLAS to one thread while our calls run, so that its threads do not compete with ours."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (JAX's LAPACK is SciPy's: load it before the BLAS libraries are listed)
from threadpoolctl import ThreadpoolController


class Library:
    """One BLAS library. Its thread limit is per process, or per thread with MKL or OpenMP."""

    def __init__(self, controller: Any) -> None:
        self._get = controller.get_num_threads
        # From threadpoolctl 3.8 the first thread to call `set_num_threads` owns OpenBLAS, and other
        # threads' calls do nothing. We must neither be locked out nor lock the user out.
        self._set = getattr(controller, "_real_set_num_threads", controller.set_num_threads)
        self._lock = threading.Lock()
        self._per_thread: bool | None = None  # found out when the limit is first lowered
        self._holders, self._before = 0, 1

    def _seen_elsewhere(self) -> int:
        try:
            with ThreadPoolExecutor(1) as other:
                return other.submit(self._get).result()
        except RuntimeError:  # no thread can be started
            return self._get()

    def _lower(self) -> None:
        if self._per_thread is None:
            before = self._seen_elsewhere()
            self._set(1)
            self._per_thread = self._seen_elsewhere() == before
        else:
            self._set(1)

    def _restore(self, count: int) -> None:
        if count != 1 and self._get() == 1:  # any other limit is one that the user has set since
            self._set(count)

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if (found := self._get() or 1) != 1:
                self._lower()
                self._before = found
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._per_thread:
                    self._restore(found)
                elif not self._holders:
                    self._restore(self._before)
                    self._before = 1


_listing = threading.Lock()


@cache
def _libraries() -> list[Library]:
    return [Library(one) for one in ThreadpoolController().select(user_api="blas").lib_controllers]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. The last thread to leave the block restores the earlier limit."""
    with _listing:
        libraries = _libraries()
    with ExitStack() as stack:
        for library in libraries:
            stack.enter_context(library.held())
        yield
