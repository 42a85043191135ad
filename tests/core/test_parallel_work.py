"""The one parallel map, and the one way to do a thing once. Gates order the threads, not clocks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rpffs.runtime.parallel import Crew, parallel_map
from rpffs.runtime.turns import turn
from rpffs.runtime.waiting import Abandoned, Errand, about_to_wait, if_ready
from tests.faults.injecting import eventually
from tests.mounting import TIMEOUT


def wait_until_abandoned():
    eventually(about_to_wait)


def test_results_keep_their_order_and_the_bound_is_reached_but_not_passed():
    together, threads = threading.Barrier(3, timeout=TIMEOUT), set()

    def square(number):
        threads.add(threading.get_ident())
        together.wait()
        return number**2

    assert parallel_map(square, range(12), 3) == [number**2 for number in range(12)]
    assert len(threads) == 3


def test_nested_maps_share_their_crew_and_never_wait_for_it():
    crew, lock, working, most = Crew(2), threading.Lock(), set(), []

    def count(number):
        with lock:
            working.add(threading.get_ident())
            most.append(len(working))
        threading.Event().wait(0.001)
        with lock:
            working.remove(threading.get_ident())
        return number

    rows = parallel_map(lambda _: parallel_map(count, range(8), crew), range(8), crew)
    assert rows == [list(range(8))] * 8
    assert max(most) <= 3


def test_the_first_failure_is_raised_and_abandons_the_rest():
    together, begun = threading.Barrier(2, timeout=TIMEOUT), []

    def work(number):
        begun.append(number)
        together.wait()
        if number == 1:
            raise ZeroDivisionError
        wait_until_abandoned()

    with pytest.raises(ZeroDivisionError):
        parallel_map(work, range(100), 2)
    assert sorted(begun) == [0, 1]


def test_ctrl_c_outranks_an_earlier_failure():
    together = threading.Barrier(2, timeout=TIMEOUT)

    def work(_):
        together.wait()
        if threading.current_thread() is not threading.main_thread():
            raise ZeroDivisionError
        with pytest.raises(Abandoned):
            wait_until_abandoned()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        parallel_map(work, range(2), 2)


def test_work_that_misses_its_deadline_has_no_result():
    never = threading.Event()
    try:
        assert parallel_map(never.wait, [TIMEOUT, TIMEOUT], seconds=0.01) == [None, None]
    finally:
        never.set()
    assert parallel_map(abs, [-1, -2], seconds=TIMEOUT) == [1, 2]


def test_abandoning_an_errand_ends_the_maps_within_it():
    errand, together, begun = Errand(), threading.Barrier(3, timeout=TIMEOUT), []

    def work(number):
        begun.append(number)
        together.wait()
        wait_until_abandoned()

    with ThreadPoolExecutor() as threads:
        result = threads.submit(errand.run, parallel_map, work, range(100), 2)
        together.wait()
        errand.is_abandoned = True
        assert isinstance(result.exception(TIMEOUT), Abandoned)
    assert sorted(begun) == [0, 1]


def test_the_event_loop_neither_starts_a_map_nor_waits_for_a_turn():
    assert if_ready(parallel_map, abs, [-1, -2], 2) is None
    assert if_ready(turn("a thing").__enter__) is None


@pytest.mark.parametrize("failures", [0, 1])
def test_a_thing_is_done_once_for_all_who_wait_and_again_only_if_that_failed(failures):
    tries = []

    def get():
        with turn("a thing", failures) as mine:
            if mine.result is None:
                tries.append(eventually(lambda: tries or mine.wanting == 4))
                if len(tries) <= failures:
                    raise ZeroDivisionError
                mine.result = "done"
            return mine.result

    with ThreadPoolExecutor(4) as threads:
        results = [threads.submit(get) for _ in range(4)]
    done = [result.result() for result in results if not result.exception()]
    assert done == ["done"] * (4 - failures)
    assert len(tries) == 1 + failures
