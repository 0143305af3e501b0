"""A real Dask scheduler and worker processes, on loopback."""

import json
import platform
import socket
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import pols
from pols.runner import cache, cluster
from pols.runner.run import Study
from support.common import POLS, ROOT, SMALL, SMALL_YAML, wait_for, write
from support.enumeration import tiny_problem
from support.own_rules import first_entries, new_number, with_rule, write_files

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The scheduler's address, its process, and those of its two workers."""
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
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_workers_know_that_a_matrix_lacks_full_rank(dask):
    """With full rank each column would get its own step, and the theory would apply."""
    A, b, _ = tiny_problem(30, 4)
    deficient = A[:, [0, 1, 2, 3, 0]] * [1, 30, 1, 1, 5]
    config = {"data": {"A": deficient, "b": b}, "p": 0.9, "iterations": 500, "trials": 2}
    config["curves"] = [{"alpha": "auto", "mask": "fixed"}, {"alpha": 1e-5, "theory": True}]
    local, remote = pols.run(config), pols.run(config, scheduler=dask[0])
    np.testing.assert_array_equal(remote.error, local.error)
    assert np.isnan(remote.expected).all()
    assert remote.meta["panels"] == local.meta["panels"]


def test_estimators_run_on_workers(dask):
    def zero_filled(A, b):
        return np.linalg.lstsq(np.nan_to_num(A), np.nan_to_num(b))[0]

    config = SMALL | {"mask": "fixed", "curves": {"estimator": ["em", "mean_fill", zero_filled]}}
    np.testing.assert_array_equal(pols.run(config, scheduler=dask[0]).error, pols.run(config).error)


STUDY = """\
import numpy as np
from helper import RATE

def problem(rng, m, n):
    return rng.standard_normal((m, n)), rng.standard_normal(m), np.ones(n)

def mask(rng, A, b, p, q):
    return rng.random(A.shape) < RATE, np.random.random(len(b)) < q

def rule(x, step):
    x += step.alpha * step.rng.normal() * step.state * step.A[0]

rule.setup = lambda data: data.rng.random(6) * data.A_seen.mean(axis=0)

def size(x, A, b, solution):
    return RATE * abs(A @ (x - solution)).max()
"""


def test_a_whole_study_needs_no_shared_files(dask, cli):
    write_files({"study.py": STUDY, "helper.py": "RATE = 0.7"})
    config = SMALL | {"problem": "study.py:problem", "metrics": ["risk", "study.py:size"]}
    config |= {"iterations": 8, "theory": True}
    config["curves"] = [{}, {"mask": "study.py:mask", "method": "study.py:rule"}]
    local = pols.run(config, jobs=1)
    study = Study([config], {})
    for name in ("study.py", "helper.py"):
        Path(name).unlink()
    with study.runner(dask[0], progress=False) as run_plan:
        remote = run_plan(study.plans[0])
    np.testing.assert_array_equal(
        [remote.error, *remote.metrics.values()], [local.error, *local.metrics.values()]
    )
    np.testing.assert_array_equal(remote.expected, local.expected)


def test_trials_stop_and_are_timed_on_workers(dask):
    config = SMALL | {"metrics": ["risk"]}
    methods = ["debiased", f"{ROOT}/configs/rules.py:algorithm2_in_loops"]
    config["curves"] = {"method": methods, "stop": [{"error": 0.2}, {"risk": 0.2}]}
    local, remote = pols.run(config), pols.run(config, scheduler=dask[0])
    np.testing.assert_array_equal(remote.stop_steps, local.stop_steps)
    assert (remote.stop_seconds > 0).all()
    assert remote.meta["panels"] == local.meta["panels"]


def test_tuning_on_a_problem_for_each_trial(dask):
    config = SMALL | {"problem_per_trial": True, "trials": 6, "tuning_trials": 3, "theory": True}
    config["panels"] = [
        {},
        {"rhs": "inconsistent"},
        {"problem": f"{ROOT}/configs/problems.py:correlated"},
    ]
    config["curves"] = {"alpha": ["auto", {"best_of": [1e-3, 1e-2, 1e-1]}]}
    local, remote = pols.run(config), pols.run(config, scheduler=dask[0])
    np.testing.assert_array_equal(remote.error, local.error)
    np.testing.assert_array_equal(remote.expected, local.expected)
    assert remote.meta["panels"] == local.meta["panels"]
    wait_for(lambda: is_idle(dask[0]))


def test_the_workers_share_a_single_trial_of_a_group(dask):
    def batches(dask_worker):
        return dask_worker.state.executed_count

    config = SMALL | {
        "trials": 1,
        "iterations": 1e5,
        "panels": {"rhs": ["consistent", "inconsistent"]},
    }
    config["curves"] = [{}, {"alpha": 0.02, "average": True}, {"method": "skip"}]
    with Client(dask[0], set_as_default=False) as client:
        before = client.run(batches)
        remote = pols.run(config, scheduler=dask[0], jobs=1)
        after = client.run(batches)
    assert [after[worker] - before[worker] for worker in before] == [2, 2]  # with the problems
    np.testing.assert_array_equal(remote.error, pols.run(config, jobs=1).error)


def is_idle(address):
    with Client(address, set_as_default=False) as client:
        held = client.run(lambda dask_worker: len(dask_worker.state.tasks) + len(dask_worker.data))
        return not any(held.values()) and not client.run_on_scheduler(
            lambda dask_scheduler: len(dask_scheduler.tasks)
        )


def halved(x):
    return x / 2


def creep(x, step):
    x[0] += halved(1.0)


def start_endless_run(address):
    config = write("c.yaml", "{m: 9, n: 3, alpha: 0.01, iterations: 1e13}")
    process = subprocess.Popen(
        [*POLS, "run", config, "--scheduler", address], stderr=subprocess.PIPE, text=True
    )

    def is_stepping(dask_worker):
        return any(task.key.startswith("work") for task in dask_worker.state.executing)

    with Client(address, set_as_default=False) as client:
        wait_for(lambda: all(client.run(is_stepping).values()))
    return process


def test_results_are_bit_identical_without_shared_files(dask, cli, monkeypatch):
    A, b, _ = tiny_problem(50, 9)
    np.save("A.npy", A)
    np.save("b.npy", b)
    write("rules.py", "def rule(x, step):\n    x[0] += len({1: 'a', 'b': 2.0, 3: open})")
    extra = "panels: [{rhs: inconsistent}, {data: {A: A.npy, b: b.npy, sparse: true}}]\n"
    extra += "curves: [{theory: true}, {mask: fixed}, {alpha: auto}, {method: rules.py:rule}]\n"
    local = pols.run(write("c.yaml", SMALL_YAML + extra))

    connect = cluster.connect

    def connect_without_files(address):
        Path("A.npy").unlink()
        Path("rules.py").unlink()
        return connect(address)

    monkeypatch.setattr(cluster, "connect", connect_without_files)
    said = cli("run", "c.yaml", "--no-plot", "--scheduler", dask[0]).stderr
    remote = pols.load("results/c.npz")
    for name in ("error", "expected", "limit"):
        np.testing.assert_array_equal(getattr(remote, name), getattr(local, name))
    assert said.count("runs in Python") == 1
    wait_for(lambda: is_idle(dask[0]))


def test_helpers_and_data_travel_with_a_rule(dask, cli, monkeypatch):
    rules = """
import numpy as np, lib.near, sklearn.linear_model
W = np.loadtxt("w.txt")
def at_the_top(x, step): x[0] = lib.near.one() * W[1] * bool(sklearn.linear_model.Ridge)
def inside(x, step):
    import far
    x[0] = far.TWO
def faulty(x, step): x[0] = 4 * (step.left + 2) ** -(step.left + 1)
"""
    uncopied = "import far\ntwos = (far.TWO for _ in range(999))\n"
    uncopied += "def rule(x, step): x[0] = next(twos)"
    files = {"rules.py": rules, "uncopied.py": uncopied, "w.txt": "0 2", "far.py": "TWO = 2"}
    write_files(files | {"lib/near.py": "def one(): return 1"})
    connect = cluster.connect

    def connect_without_files(address):
        for name in (*files, "lib/near.py"):
            Path(name).unlink()
        return connect(address)

    monkeypatch.setattr(cluster, "connect", connect_without_files)
    methods = ["rules.py:at_the_top", "rules.py:inside", "rules.py:faulty", "uncopied.py:rule"]
    config = SMALL | {"keep_x": True, "curves": {"method": methods}}
    assert first_entries(pols.run(config, scheduler=dask[0])) == {2}


def test_a_function_travels_without_its_module(dask):
    trace = pols.run(SMALL | {"method": creep, "keep_x": True, "trials": 1}, scheduler=dask[0])
    assert trace.x[0, 0, 0, 0] == 200


def test_the_client_hears_that_a_worker_compiles(dask, cli):
    config = with_rule(f"def rule(x, step):\n    x[0] = {new_number()}\n", "rule")
    said = cli("run", config, "--no-plot", "--scheduler", dask[0]).stderr
    assert said.count("c: compiling the rule rule\n") == 1


def test_a_worker_with_other_code_gets_no_work(dask, monkeypatch, caplog):
    def edit(digest):
        from pols.runner import cache

        cache.true_digest = getattr(cache, "true_digest", cache.code_digest)
        cache.code_digest = (lambda: digest) if digest else cache.true_digest

    def done(dask_worker):
        return dask_worker.state.executed_count

    with Client(dask[0], set_as_default=False) as client:
        odd = [next(iter(client.nthreads()))]
        before = client.run(done, workers=odd)
        client.run(edit, "edited", workers=odd)
        try:
            remote = pols.run(SMALL | {"trials": 20}, scheduler=dask[0])
        finally:
            client.run(edit, None, workers=odd)
        assert client.run(done, workers=odd) == before
    np.testing.assert_array_equal(remote.error, pols.run(SMALL | {"trials": 20}).error)
    assert caplog.text.count(f"worker {odd[0]} gets no work") == 1
    monkeypatch.setattr(cache, "code_digest", lambda: "edited")
    with pytest.raises(pols.PolsError, match="every worker lacks pols, or has another version"):
        pols.run(SMALL, scheduler=dask[0])


def test_a_worker_with_another_python_is_sent_no_bytecode(dask, monkeypatch):
    def pretend(version):
        former = platform.python_version()
        sys.version = sys.version.replace(former, version, 1)

    asked = []
    run = Client.run

    def noting(self, function, **options):
        asked.append(function)
        return run(self, function, **options)

    with Client(dask[0], set_as_default=False) as client:
        client.run(pretend, "3.99.1")
        monkeypatch.setattr(Client, "run", noting)
        try:
            with pytest.raises(pols.PolsError, match=r"every worker has Python 3\.99\.1; give it"):
                pols.run(SMALL, scheduler=dask[0])
        finally:
            run(client, pretend, platform.python_version())
    assert asked == [platform.python_version]


def test_a_killed_client_leaves_nothing_behind(dask, cli):
    with start_endless_run(dask[0]) as process:
        process.kill()
    wait_for(lambda: is_idle(dask[0]))


def test_a_worker_killed_mid_run(dask, tmp_path):
    address, _, workers = dask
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


def test_a_scheduler_that_dies_is_an_error_of_one_line(dask, cli):
    with start_endless_run(dask[0]) as process:
        dask[1].kill()
        (message,) = process.communicate(timeout=60)[1].splitlines()
    assert (process.returncode, "lost the scheduler" in message) == (1, True)


def test_an_address_where_nothing_listens(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = cli("run", write("c.yaml", SMALL_YAML), "--scheduler", address, status=2)
    assert f"--scheduler {address}: no Dask scheduler answers" in result.stderr


def test_tls_without_certificates(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tls://127.0.0.1:{reserved.getsockname()[1]}"
        result = cli("run", write("c.yaml", SMALL_YAML), "--scheduler", address, status=2)
    (line,) = result.stderr.splitlines()
    assert "certificates" in line
