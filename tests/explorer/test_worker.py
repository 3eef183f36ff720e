"""The threads that compute."""

import sys

from flowopt.explorer.page.worker import Worker


def test_a_side_job_takes_short_turns_and_leaves_the_interpreter_as_it_was():
    usual, worker = sys.getswitchinterval(), Worker(gives_way=True)
    assert worker.submit(sys.getswitchinterval).result() < usual
    assert isinstance(worker.submit(int, "x").exception(), ValueError)
    assert sys.getswitchinterval() == usual
