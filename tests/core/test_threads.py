import threading

import pytest

from simlate.core.threads import alongside, on_threads


def test_results_keep_their_order():
    assert on_threads(lambda k: k * k, range(50)) == [k * k for k in range(50)]
    assert on_threads(str, []) == []


def test_the_first_call_stays_on_the_callers_thread():
    here, there = alongside(threading.get_ident, threading.get_ident)
    assert here == threading.get_ident() != there


def test_an_error_on_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        on_threads(lambda k: 1 / k, [2, 1, 0, 1])
    with pytest.raises(ZeroDivisionError):
        alongside(int, lambda: 1 / 0)
