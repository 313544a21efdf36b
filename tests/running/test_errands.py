import os
import sys

import pytest

from gibbsframe.running.errands import errands


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_come_in_order_and_errors_come_through(jobs):
    with errands([lambda: "first", os.getpid, lambda: "last"], jobs) as wait:
        first, process, last = wait()
    assert (first, last) == ("first", "last")
    assert (process != os.getpid()) == (jobs > 1 and sys.platform == "linux")
    with errands([lambda: 1 / 0], jobs) as wait, pytest.raises(ZeroDivisionError):
        wait()


def test_they_are_done_here_if_a_fork_fails(monkeypatch):
    def refuse():
        raise OSError("Cannot allocate memory")

    monkeypatch.setattr(os, "fork", refuse, raising=False)
    with errands([os.getpid], 2) as wait:
        assert wait() == [os.getpid()]
