import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gemamc.cli import main
from gemamc.experiments import workers
from gemamc.experiments.store import Store

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

SWEEP = [
    "sweep", "--systems", "default,gem_sa", "--sensors", "2", "--snr", "0:15:5", "--symbols", "30",
    "--trials", "100", "--no-plots", "-q",
]  # fmt: skip


def local_cluster(**keywords):
    return distributed.LocalCluster(
        host="127.0.0.1",
        scheduler_port=0,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
        **keywords,
    )


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path, monkeypatch):
    assert main([*SWEEP, "-o", str(tmp_path / "local"), "--workers", "1"]) == 0
    with local_cluster(n_workers=2, local_directory=str(tmp_path)) as cluster:
        pids = {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}
        add, killed = Store.add, []

        def add_and_kill_a_busy_worker(store, entries):
            add(store, entries)
            busy = [at for at, worker in cluster.scheduler.workers.items() if worker.processing]
            if busy and not killed:
                killed.append(busy[0])
                os.kill(pids[busy[0]], signal.SIGKILL)

        monkeypatch.setattr(Store, "add", add_and_kill_a_busy_worker)
        address = cluster.scheduler_address
        assert main([*SWEEP, "-o", str(tmp_path / "dask"), "--scheduler", address]) == 0
        assert killed and killed[0] not in cluster.scheduler.workers
    for name in ("accuracy.csv", "confusion.csv", "settings.json"):
        assert (tmp_path / "dask" / name).read_text() == (tmp_path / "local" / name).read_text()


def test_a_scheduler_that_closes_ends_the_command(tmp_path, capsys):
    submitted = threading.Event()

    class Watcher(distributed.SchedulerPlugin):
        def update_graph(self, *args, **keywords):
            submitted.set()

    impatient = dask.config.set({"distributed.comm.timeouts.connect": "2s"})
    with impatient, local_cluster(n_workers=0) as cluster, ThreadPoolExecutor() as background:
        cluster.scheduler.add_plugin(Watcher())
        arguments = [*SWEEP, "-o", str(tmp_path), "--scheduler", cluster.scheduler_address]
        status = background.submit(main, arguments)
        assert submitted.wait(60)
        asyncio.run_coroutine_threadsafe(cluster.scheduler.close(), cluster.loop.asyncio_loop)
        assert status.result(60) == 2
    error = capsys.readouterr().err
    assert "waiting for a worker" in error and "again to resume" in error


BARE_CLUSTER = """
import sys
sys.modules["gemamc"] = None
from distributed import LocalCluster
with LocalCluster(host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0", n_workers=1,
                  processes=False, protocol="tcp", silence_logs=50) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


@pytest.mark.timeout(60)
def test_a_scheduler_needs_no_gemamc_and_a_worker_without_it_is_named(tmp_path, capsys):
    command = [sys.executable, "-c", BARE_CLUSTER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as cluster:
        address = cluster.stdout.readline().decode().strip()
        assert main([*SWEEP, "-o", str(tmp_path), "--scheduler", address]) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert "install gemamc on every Dask worker" in error


def test_an_absent_scheduler_is_one_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main([*SWEEP, "-o", str(tmp_path), "--scheduler", address]) == 2
    assert f"cannot reach {address}" in capsys.readouterr().err
