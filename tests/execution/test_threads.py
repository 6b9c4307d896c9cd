"""BLAS is on one thread during our calls, from any thread, and is the user's again afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gpjax_fit.execution.blas import Library
from gpjax_fit.execution.runtime import computing


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def seen_inside():
    with computing():
        return blas_threads()


@pytest.fixture
def three_threads():
    with threadpool_limits(3, "blas"):  # this thread now owns OpenBLAS, as threadpoolctl sees it
        if blas_threads() != {3}:
            pytest.skip("this BLAS has no threads to control")
        yield


def test_any_thread_gets_one_blas_thread_and_puts_the_rest_back(three_threads):
    with ThreadPoolExecutor(1) as pool:
        assert seen_inside() == pool.submit(seen_inside).result() == {1}
    assert blas_threads() == {3}


def test_a_thread_that_has_fitted_leaves_the_user_in_control():
    def limited():
        with threadpool_limits(3, "blas"):
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(seen_inside).result()
        assert limited() == {3}
        seen_inside()
        assert pool.submit(limited).result() == {3}


@pytest.mark.parametrize("state", [SimpleNamespace, threading.local])
def test_calls_that_overlap_restore_a_limit_of_the_process_or_of_each_thread(state):
    limit = state()

    def get():
        return getattr(limit, "count", 4)

    library = Library(
        SimpleNamespace(get_num_threads=get, set_num_threads=lambda n: setattr(limit, "count", n))
    )
    first, second = library.held(), library.held()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert other.submit(get).result() == 1
        other.submit(second.__exit__, None, None, None).result()
        assert get() == other.submit(get).result() == 4


def test_a_limit_that_the_user_sets_meanwhile_stands():
    limit = [4]
    library = Library(SimpleNamespace(get_num_threads=lambda: limit[-1], set_num_threads=limit.append))
    with library.held():
        limit.append(2)
    assert limit == [4, 1, 2]
