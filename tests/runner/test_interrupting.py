import _thread
import signal
import threading
import time

import pytest

import pols
from pols.problem import gaussian, own
from pols.runner import local, plan
from pols.solver import trial
from support.common import SMALL
from support.matrices import A, b


@pytest.mark.parametrize(
    ("owner", "name", "config"),
    [
        (local, "compute", SMALL),
        (gaussian, "gaussian_problem", SMALL),
        (plan.Plan, "source_in", SMALL),
        (trial, "load_kernel", SMALL),
        (own, "solve_parts", {"data": {"A": A, "b": b}, "alpha": 0.01, "iterations": 5}),
    ],
    ids=["trial", "building", "drawing", "compiling", "reading"],
)
def test_ctrl_c_is_heard_during_long_work(owner, name, config, monkeypatch, request):
    """`interrupt_main` wakes no waiting thread, just like Ctrl-C on Windows."""
    former = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's & ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, former))
    heard = threading.Event()
    gave_up = threading.Event()

    def long_work(*arguments):
        time.sleep(0.3)  # until the main thread waits
        _thread.interrupt_main()
        if not heard.wait(20):
            gave_up.set()

    monkeypatch.setattr(owner, name, long_work)
    with pytest.raises(KeyboardInterrupt):
        pols.run(config | {"trials": 1}, jobs=1)
    assert not gave_up.is_set()
    heard.set()
