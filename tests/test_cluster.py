"""A real Dask scheduler and worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL, SMALL_YAML, write
from distributed import Client
from enumeration import tiny_problem

import pols
from pols.runner import cluster


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, and the processes of its three workers."""
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        file = folder / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(3):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(3, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_are_bit_identical_without_shared_files(dask, cli, monkeypatch):
    A, b, _ = tiny_problem(50, 9)
    np.save("A.npy", A)
    np.save("b.npy", b)
    extra = "panels: [{rhs: inconsistent}, {data: {A: A.npy, b: b.npy}}]\n"
    extra += "curves: [{theory: true}, {mask: fixed}, {alpha: auto, average: true}]\n"
    local = pols.run(write("c.yaml", SMALL_YAML + extra))

    sent, connect, prepare = [], cluster.connect, cluster._Resident.__init__

    def connect_without_files(address):
        Path("A.npy").unlink()
        return connect(address)

    monkeypatch.setattr(cluster, "connect", connect_without_files)
    monkeypatch.setattr(cluster._Resident, "__init__", lambda *a: sent.append(prepare(*a)))
    cli("run", "c.yaml", "--no-plot", "--scheduler", dask[0])
    remote = pols.load("results/c.npz")
    for name in ("error", "expected", "limit"):
        np.testing.assert_array_equal(getattr(remote, name), getattr(local, name))
    assert len(sent) == 2  # once a problem, for 20 pieces of work
    with Client(dask[0], set_as_default=False) as client:
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not [name for names in plugins.values() for name in names if "pols" in name]


def test_workers_with_other_code_are_refused(dask, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "code_digest", lambda: "edited")
    with pytest.raises(pols.PolsError, match="3 of 3 pieces of work failed"):
        pols.run(SMALL, scheduler=dask[0])
    assert "another version of pols" in caplog.text


def test_a_worker_killed_mid_run(dask, tmp_path):
    address, workers = dask
    config, finished_at_kill = SMALL | {"iterations": 2e6, "trials": 24}, []

    def kill():
        wait_for(lambda: len(list(tmp_path.glob("*.npz"))) >= 2)
        workers[0].kill()
        finished_at_kill.append(len(list(tmp_path.glob("*.npz"))))

    killer = threading.Thread(target=kill)
    killer.start()
    remote = pols.run(config, scheduler=address, cache=tmp_path)
    killer.join()
    assert finished_at_kill[0] < 20
    np.testing.assert_array_equal(remote.error, pols.run(config).error)


def test_an_address_where_nothing_listens(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = cli("run", write("c.yaml", SMALL_YAML), "--scheduler", address, status=2)
    assert f"--scheduler {address}: no Dask scheduler answers" in result.stderr
