import threading

import pytest

from hetmean_fast._runtime.scheduler import as_finished, in_chunks


@pytest.mark.parametrize("threads", [1, 4])
def test_each_task_is_done_once_and_a_failure_is_raised(threads):
    done = as_finished(lambda k: -k, (k for k in range(500)), threads)
    assert sorted(done) == [(k, -k) for k in range(500)]
    with pytest.raises(ZeroDivisionError):
        list(as_finished(lambda k: 1 / (k - 250), range(500), threads))


def test_the_caller_is_one_of_the_threads_and_hears_of_another_ones_failure():
    caller, all_working = threading.current_thread(), threading.Barrier(3, timeout=60)

    def work(_):
        all_working.wait()
        if threading.current_thread() is not caller:
            raise KeyError

    with pytest.raises(KeyError):
        list(as_finished(work, range(3), 3))


def test_chunks_come_back_in_order():
    cuts = range(0, 301, 3)
    assert in_chunks(range, cuts, 4) == [range(first, first + 3) for first in cuts[:-1]]


def test_a_prompt_caller_takes_no_task():
    done = as_finished(lambda _: threading.current_thread(), range(200), 2, prompt=True)
    assert threading.current_thread() not in dict(done).values()


@pytest.mark.parametrize("prompt", [False, True])
def test_the_caller_does_the_work_if_no_thread_can_start(monkeypatch, prompt):
    def refuse(_):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert dict(as_finished(abs, [-1, -2], 4, prompt=prompt)) == {-1: 1, -2: 2}
