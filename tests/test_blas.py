"""BLAS is held to one thread, in a process whose user has not chosen a number."""

import os
import subprocess
import sys

NESTED = """
import numpy, scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
from gemamc.blas import one_thread

def threads():
    print(max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))

threadpool_limits(2)
with one_thread:
    with one_thread:
        pass
    threads()
threads()
"""


def test_the_users_own_limit_returns_when_the_last_caller_leaves():
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    printed = subprocess.check_output([sys.executable, "-c", NESTED], env=environment, timeout=60)
    assert printed.split() == [b"1", b"2"]
