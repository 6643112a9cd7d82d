"""Real processes, really killed. Every server here is the test's own, on the loopback address."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numba
import pytest
from threadpoolctl import threadpool_info

import backtest as bt
from backtest.research.sweep.workers import DIED
from tests.sweeps.toy import Fixed, Scaled, pairs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tests kill with signals")

ROOT = Path(__file__).resolve().parents[2]
GRID = {"scale": [0.5, 1.0, 1.5, 2.0], "every": ["daily", "weekly"], "delta": [0.4, 0.6]}
SCRIPT = """
import functools, os, sys, time
import backtest as bt
from tests.sweeps.toy import Fixed, Pairs, pairs

@functools.cache
def whole(number):
    return 1 + whole(number - 1) if number else 0

class Logged(Fixed):
    def start(self, view):
        while self.ratio > 3 and not os.path.exists("go"):
            time.sleep(0.05)
        with open("log", "a") as log:
            print(whole(self.ratio), os.getpid(), file=log)

print("the script ran", flush=True)
bt.sweep(pairs(), Logged, {"ratio": range(8)}, product=Pairs(), out="out", report=False,
         workers=int(sys.argv[1]), progress=True)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_killed_script_completes_only_the_rest(sweep, tmp_path):
    """The script has no `__main__` guard, and defines its strategy itself."""
    (tmp_path / "script.py").write_text(SCRIPT)
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(scratch)}
    options = {"cwd": tmp_path, "env": environment, "text": True}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "script.py", "2"], **options, **pipes) as script:
        try:
            wait_until(lambda: len(list(tmp_path.glob("out/cells/*.cell"))) == 4 or script.poll())
        finally:
            script.kill()
        # The workers hold the pipe open, so this returns only once they have left too.
        assert script.communicate(timeout=120)[0] == "the script ran\n"
    assert not list(scratch.iterdir())
    with pytest.raises(bt.InputError, match="4 of its 8 cells"):
        bt.load_sweep(tmp_path / "out")

    (tmp_path / "go").touch()
    again = subprocess.run([sys.executable, "script.py", "1"], capture_output=True, **options)
    assert "4 of 8 cells are saved" in again.stderr
    ratios, processes = zip(
        *map(str.split, (tmp_path / "log").read_text().splitlines()), strict=True
    )
    assert sorted(ratios) == list("01234567") and str(script.pid) not in processes
    resumed, whole = bt.load_sweep(tmp_path / "out"), sweep(Fixed, {"ratio": range(8)})
    assert resumed.summary.drop(columns="strategy").equals(whole.summary.drop(columns="strategy"))


def test_local_workers_agree_with_one_and_outlive_a_cell_that_crashes(sweep, monkeypatch):
    class Crashing(Scaled):
        name = "scaled"

        def start(self, view):
            threads = [pool["num_threads"] for pool in threadpool_info()]
            assert {numba.config.NUMBA_NUM_THREADS, *threads} == {1}
            if self.scale == 2 and view.history("delta_shares").max() > 0.5:
                os._exit(1)

    serial = sweep(Scaled, {"scale": [1, 2, 3], "delta": [0.4, 0.6]}).summary
    with monkeypatch.context() as patch:
        for name in ("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            patch.delenv(name, raising=False)
        local = sweep(Crashing, {"scale": [1, 2, 3], "delta": [0.4, 0.6]}, workers=2)
    assert local.cells["error"].dropna().to_dict() == {3: DIED}
    survivors = local.summary.query("cell != 3").drop(columns="error")
    assert survivors.to_dict("list") == serial.query("cell != 3")[survivors.columns].to_dict("list")


def with_helpers(folder, ratio):
    """A strategy file that holds `ratio`, from one helper at its top and one imported late."""
    folder.mkdir(exist_ok=True)
    (folder / "early.py").write_text("SIGN = -1")
    (folder / "late.py").write_text(f"RATIO = {ratio}")
    (folder / "mine.py").write_text(
        "import backtest, early\nclass Fixed(backtest.Strategy):\n divisor: int = 1\n"
        " def hedge(self, view):\n  import late\n"
        "  return {'stock': early.SIGN * late.RATIO / self.divisor}"
    )
    return folder / "mine.py"


def variances(swept):
    return list(swept.cells["variance_vs_unhedged"])


def test_local_workers_import_a_files_helpers_and_send_back_tracebacks(sweep, tmp_path, caplog):
    caplog.set_level("DEBUG", "backtest")
    found = sweep(with_helpers(tmp_path, 0.7), {"divisor": [1, 0]}, workers=2)
    assert variances(found)[:1] == variances(sweep(Fixed, {"ratio": [0.7]}))
    assert "mine.py, line 6: ZeroDivisionError" in found.cells["error"][1]
    assert "Cell 1 failed" in caplog.text and 'mine.py", line 6, in hedge' in caplog.text


def test_a_strategy_that_cannot_be_sent_is_refused_with_a_remedy(sweep):
    class Locked(Fixed):
        lock = threading.Lock()

    with pytest.raises(bt.InputError, match="use one worker"):
        sweep(Locked, {"ratio": [1, 2]}, workers=2)


@contextlib.contextmanager
def dask_cluster(folder):
    """A scheduler and two worker processes, which see neither the tests nor the sweep's folder."""
    from distributed import Client, LocalCluster

    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp://", **quiet) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads=1", f"--local-directory={folder}"]
        workers = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in "ab"]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_agrees_with_one_process_though_a_worker_is_killed_midway(
    sweep, tmp_path, monkeypatch
):
    killed, arrivals = str(tmp_path / "killed"), str(tmp_path / "arrivals")

    class Fatal(Scaled):
        name = "scaled"

        def start(self, view):
            if self.scale == 1.5:
                with contextlib.suppress(FileExistsError):
                    os.mkdir(killed)
                    os.kill(os.getpid(), signal.SIGKILL)

    class Tracked(bt.Market):
        def __setstate__(self, state):
            vars(self).update(state)
            with open(arrivals, "a") as log:
                print(os.getpid(), file=log)

    serial = sweep(Scaled, GRID)
    market = Tracked(name="pairs", simulated=True, **pairs().tables())
    with dask_cluster(tmp_path) as (client, workers):
        address = client.scheduler.address
        remote = sweep(Fatal, GRID, market=market, workers=None, scheduler=address)
        assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]
        loads = Path(arrivals).read_text().split()
        assert len(loads) == len(set(loads)) == 2
        assert remote.summary.equals(serial.summary)
        assert remote.overfitting.equals(serial.overfitting)

        assert len(sweep(Scaled, {"scale": [1]}, workers=None, scheduler=client).cells) == 1
        # The helpers are private to the file, and then also on this process's path.
        for ratio in (0.3, 0.6, 0.75):
            file = with_helpers(tmp_path / "desk", ratio)
            found = sweep(file, {"lag": [0]}, workers=None, scheduler=client)
            assert variances(found) == variances(sweep(Fixed(ratio=ratio), {"lag": [0]}))
            monkeypatch.syspath_prepend(file.parent)
        del sys.modules["early"]
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
        assert "backtest" not in str(plugins)


def test_a_scheduler_that_does_not_answer_is_one_clear_error(sweep):
    import dask

    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(bt.InputError, match="Cannot reach a Dask scheduler"):
            sweep(Fixed, {"ratio": [1]}, workers=None, scheduler=address)
