"""replay on workers: on a Dask cluster that others share, and in local processes."""

import os
import pickle
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from clusters import LOCAL, Servers, apart, until
from commands import COMMAND, lines_of
from distributed import Client, LocalCluster
from gnuradio.multipath import InputError, __version__, cores
from gnuradio.multipath.batch import cluster, processes, vetting, worker
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.fitting import fitter
from gnuradio.multipath.io.recordings import Span, open_recording
from gnuradio.multipath.simulation import Radios, simulate
from threadpoolctl import threadpool_info, threadpool_limits

# It notes each call. While the file `hold` exists, a frame takes a tenth of a second.
METHOD = """
import pathlib, time
here = pathlib.Path(__file__).parent

def fit(Y, X, grid, delay_range, doppler_range):
    with (here / "calls").open("a") as calls:
        calls.write(".")
    if (here / "hold").exists():
        time.sleep(0.1)
    return [1e-7], [0], [1]
"""
WITHOUT_MODULE = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
ONE_PASS, RATE = "--no-self-calibrate", ("--sample-rate", "10e6")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """A recording of three pieces, whose seams lie in frames, and the records of a single run."""
    path = tmp_path_factory.mktemp("drive") / "drive.cf32"
    frames = simulate("rural-los", 60, Radios(snr_db=20), length=100, mcs=2, gap=40, seed=0)[0]
    samples = np.zeros(3 * 2**19, np.complex64)
    for seam, half in zip((2**19, 2**20), np.array_split(frames, 2), strict=True):
        samples[seam - len(half) // 2 + 900 :][: len(half)] = half
    samples.tofile(path)
    assert main(["replay", str(path), *RATE, "-o", str(path.with_suffix(".jsonl"))]) == 0
    records = lines_of(path.with_suffix(".jsonl"))
    assert sum(record["calibration_kind"] is not None for record in records) > 50
    return SimpleNamespace(path=path, records=records)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "_ROSTER_SECONDS", 0.05)
    return tmp_path


@pytest.fixture
def servers(here):
    with Servers(here) as servers:
        yield servers


@pytest.fixture
def scheduler(servers):
    return servers.scheduler()


@pytest.fixture
def held(here):
    """The flags of a run that is slow until `hold` is removed."""
    (here / "mine.py").write_text(METHOD)
    (here / "hold").touch()
    (here / "calls").touch()
    return "--method", f"{here}/mine.py:fit", ONE_PASS


def calls():
    return Path("calls").stat().st_size


def arguments_for(scheduler, *flags):
    return ["replay", *map(str, flags), *RATE, "--scheduler", scheduler.address, "-o", "out.jsonl"]


@pytest.fixture
def replay(capsys):
    """Starts a run in a thread. Its end() checks the status, and gives the lines of standard error."""
    told = []

    def heard():
        told.extend(line for line in capsys.readouterr().err.splitlines() if line.startswith("gr_multipath"))
        return told

    def start(scheduler, *flags):
        running = threads.submit(main, arguments_for(scheduler, *flags))

        def end(status=0):
            assert running.result(120) == status, heard()
            return heard()

        return SimpleNamespace(end=end, hears=lambda text: until(lambda: text in "".join(heard())))

    threads = ThreadPoolExecutor()
    yield start
    threads.shutdown(wait=False)


@pytest.fixture
def command():
    """Starts a run as a process, whose standard error then holds all that a user would see."""
    with ExitStack() as stack:

        def start(scheduler, *flags):
            words = [*COMMAND, *arguments_for(scheduler, *flags)]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            process = stack.enter_context(subprocess.Popen(words, text=True, **pipes))
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture(scope="module")
def lacking(tmp_path_factory):
    """A scheduler and a worker whose Python lacks the module, and a worker with another version."""
    folder = tmp_path_factory.mktemp("lacking")
    (package := folder / "old" / "gnuradio" / "multipath").mkdir(parents=True)
    (package.parent / "__init__.py").touch()
    (package / "__init__.py").write_text('__version__ = "0.1.0"')
    older = WITHOUT_MODULE | {"PYTHONPATH": str(folder / "old")}
    with (
        apart("Scheduler", env=WITHOUT_MODULE, cwd=folder, port=0) as scheduler,
        apart("Worker", scheduler.address, env=WITHOUT_MODULE, cwd=folder, name="bare") as bare,
        apart("Worker", scheduler.address, env=older, cwd=folder) as old,
    ):
        scheduler.are_alive = lambda: [each.poll() for each in (scheduler, bare, old)] == [None] * 3
        scheduler.remarks = {
            f"gr_multipath: on the Dask scheduler at {scheduler.address}: gr-multipath is not installed; "
            "going on, since it only passes the pieces along",
            f"gr_multipath: leaving out the worker bare at {bare.address}: gr-multipath is not installed",
            f"gr_multipath: leaving out the worker {old.address}: gr-multipath is version 0.1.0, "
            f"not {__version__}",
        }
        yield scheduler


def test_those_that_fall_short_are_named_and_left_alive(lacking, drive, replay, here):
    (here / "out.jsonl").write_bytes(earlier := drive.path.with_suffix(".jsonl").read_bytes())
    *remarks, last = replay(lacking, drive.path).end(2)
    assert set(remarks) == lacking.remarks and "no worker of the Dask scheduler" in last
    assert lacking.are_alive() and (here / "out.jsonl").read_bytes() == earlier


def test_a_fit_worker_among_them_gives_the_records_of_a_single_run(lacking, drive, replay, here):
    """In the folder of the worker, other files have the names of the recording and a method."""
    (here / "elsewhere").mkdir()
    (here / "elsewhere" / "mine.py").write_text("fit = None")
    (here / "mine.py").write_text(METHOD)
    (here / "elsewhere" / "drive.cf32").write_bytes(bytes(drive.path.stat().st_size))
    (here / "drive.cf32").symlink_to(drive.path)
    with apart("Worker", lacking.address, env=os.environ, cwd=here / "elsewhere", nthreads=2):
        assert sorted(replay(lacking, "drive.cf32").end()) == sorted(lacking.remarks)
        assert lines_of("out.jsonl") == drive.records
        replay(lacking, "drive.cf32", "--method", "mine:fit", ONE_PASS).end()
    assert calls() == len(drive.records) and lacking.are_alive()


def test_a_piece_cannot_end_a_worker_that_lacks_the_module(lacking):
    with Client(lacking.address, set_as_default=False) as client:
        call = vetting.sealed(worker.look_around, [])
        future = client.submit(pickle.loads, call, workers=["bare"])
        assert isinstance(future.exception(60), ModuleNotFoundError)
    assert lacking.are_alive()


def test_workers_that_join_later_are_vetted_and_used(servers, scheduler, drive, replay, here):
    run = replay(scheduler, drive.path)
    run.hears("has no usable worker; waiting up to 60 s")
    with apart("Worker", scheduler.address, env=WITHOUT_MODULE, cwd=here) as bare:
        run.hears(f"leaving out the worker {bare.address}")
        servers.worker(scheduler)
        assert len(run.end()) == 2 and bare.poll() is None
    assert lines_of("out.jsonl") == drive.records


def test_a_second_worker_takes_pieces_from_the_first(servers, scheduler, drive, replay, held):
    servers.worker(scheduler)
    run = replay(scheduler, drive.path, drive.path, *held)
    until(calls)
    second = servers.worker(scheduler)
    until(lambda: second.state.executing_count or second.state.executed_count)
    os.remove("hold")
    assert run.end() == [] and len(lines_of("out.jsonl")) == 2 * len(drive.records)


def test_an_adaptive_cluster_starts_from_none(drive, replay, here):
    options = {"host": LOCAL["host"], "dashboard_address": None, "protocol": "tcp://", "processes": False}
    with LocalCluster(n_workers=0, threads_per_worker=1, local_directory=here, **options) as adaptive:
        adaptive.adapt(minimum=0, maximum=2, interval="100ms", wait_count=20)
        replay(SimpleNamespace(address=adaptive.scheduler_address), drive.path).end()
    assert lines_of("out.jsonl") == drive.records


def test_an_adaptive_cluster_is_shown_all_the_work_that_waits(servers, scheduler, drive, replay):
    with dask.config.set({cluster._WORKERLESS_SETTING: "3s"}):
        run = replay(scheduler, *[drive.path] * 20)
        until(lambda: len(scheduler.unrunnable) == 60)
    assert scheduler.adaptive_target() > 1
    assert run.end(1)[-1].endswith("has no usable worker, and none came in 3 s")
    until(lambda: not scheduler.tasks)


def test_the_pieces_of_a_worker_that_leaves_go_to_the_next(servers, scheduler, drive, replay, held):
    first = servers.worker(scheduler)
    run = replay(scheduler, drive.path, *held)
    until(calls)
    servers.call(first.close, executor_wait=False)
    os.remove("hold")
    servers.worker(scheduler)
    run.end()
    starts = [[record["start_sample"] for record in each] for each in (lines_of("out.jsonl"), drive.records)]
    assert starts[0] == starts[1]


def test_with_no_worker_left_it_says_so_and_keeps_its_records(servers, scheduler, drive, replay, held):
    only = servers.worker(scheduler)
    with dask.config.set({cluster._WORKERLESS_SETTING: "500ms"}):
        run = replay(scheduler, drive.path, drive.path, *held)
        until(lambda: only.state.executed_count > 1)
    servers.call(only.close, executor_wait=False)
    os.remove("hold")
    assert run.end(1) == [
        f"gr_multipath: the Dask scheduler at {scheduler.address} has no usable worker left, "
        "and none came in 0.5 s"
    ]
    assert 0 < len(lines_of("out.jsonl")) < 2 * len(drive.records)


def test_a_piece_that_is_lost_again_and_again_is_given_up(
    servers, scheduler, drive, replay, held, monkeypatch
):
    monkeypatch.setattr(cluster, "_ATTEMPTS", 1)
    first = servers.worker(scheduler)
    run = replay(scheduler, drive.path, *held)
    until(calls)
    servers.call(first.close, executor_wait=False)
    os.remove("hold")
    servers.worker(scheduler)
    assert "a worker failed on" in (last := run.end(1)[-1]) and "a piece was lost" in last


def test_a_scheduler_that_goes_gives_one_line(servers, scheduler, drive, command, held):
    servers.worker(scheduler)
    process = command(scheduler, drive.path, *held)
    until(calls)
    os.remove("hold")
    process.send_signal(signal.SIGSTOP)
    servers.call(scheduler.close)
    process.send_signal(signal.SIGCONT)
    said = process.communicate(timeout=60)[1]
    assert said == f"gr_multipath: the Dask scheduler at {scheduler.address} has gone\n"
    assert process.returncode == 1


def test_a_scheduler_that_falls_silent_is_given_up(lacking, servers, drive, replay, held, monkeypatch):
    servers.worker(lacking)
    run = replay(lacking, drive.path, *held)
    until(calls)
    lacking.send_signal(signal.SIGSTOP)
    try:
        monkeypatch.setattr(cluster, "_SILENT_SECONDS", 0.5)
        assert run.end(1)[-1].endswith("has not answered for 0.5 s")
    finally:
        os.remove("hold")
        lacking.send_signal(signal.SIGCONT)


def test_an_address_without_a_scheduler_is_bad_input(servers, scheduler, drive, replay, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    closed = SimpleNamespace(address=scheduler.address)
    servers.call(scheduler.close)
    for gone in (closed, SimpleNamespace(address="nonsense://127.0.0.1")):
        assert f"no Dask scheduler answers at {gone.address}" in replay(gone, drive.path).end(2)[-1]


def test_ctrl_c_leaves_no_task_and_others_prints_stay_out(servers, scheduler, drive, command, held, here):
    # The first piece would take minutes.
    (here / "mine.py").write_text(METHOD.replace("sleep(0.1)", "sleep(0.5)"))
    simulate("rural-los", 1, Radios(), length=40, gap=400, seed=0)[0].tofile("one.cf32")
    np.resize(np.fromfile("one.cf32", np.complex64), 3 * 2**19).tofile("dense.cf32")
    only = servers.worker(scheduler)
    process = command(scheduler, "dense.cf32", *held)
    until(lambda: calls() and scheduler.unrunnable)
    only.log_event("print", "somebody else's")
    until(lambda: calls() > 1)
    process.send_signal(signal.SIGINT)
    printed, said = process.communicate(timeout=60)
    assert process.returncode == 130 and said.startswith("gr_multipath: stopped by SIGINT")
    assert said.count("\n") == 1 and "somebody" not in printed
    until(lambda: not scheduler.tasks and not only.state.tasks, 60)


@pytest.mark.parametrize(
    ("kernels", "can_read", "status", "remark"),
    [("other", True, 0, "the kernels are other"), (worker.VARIANT, False, 2, "frames.cf32 cannot be read")],
)
def test_a_worker_with_other_kernels_or_without_the_files_is_named(
    servers, scheduler, simulated, replay, monkeypatch, kernels, can_read, status, remark
):
    monkeypatch.setattr(worker, "VARIANT", kernels)
    monkeypatch.setattr(worker, "os", SimpleNamespace(R_OK=os.R_OK, access=lambda *_: can_read))
    only = servers.worker(scheduler)
    line = replay(scheduler, simulated[0], "--decode-only").end(status)[0]
    assert only.address in line and remark in line


def test_a_piece_that_a_worker_cannot_read_is_an_error(servers, scheduler, simulated, replay, monkeypatch):
    def failing(*_):
        raise InputError("the disk was away")

    monkeypatch.setattr(worker, "play", failing)
    only = servers.worker(scheduler)
    said = replay(scheduler, simulated[0]).end(2)
    assert said == [f"gr_multipath: the disk was away (on the worker {only.address})"]


def test_a_worker_takes_up_a_method_that_was_edited(servers, scheduler, simulated, replay, held, here):
    servers.worker(scheduler)
    os.remove("hold")
    for delays, count in (("[1e-7], [0], [1]", 1), ("[1e-7, 5e-7], [0, 0], [1, 1]", 2)):
        (here / "mine.py").write_text(METHOD.replace("[1e-7], [0], [1]", delays))
        replay(scheduler, simulated[0], *held).end()
        assert {len(record["paths"]) for record in lines_of("out.jsonl")} == {count}


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def threads_used(monkeypatch):
    """For each estimator that is made on a machine of eight cores, its threads and those of BLAS."""
    used, make, blas = [], fitter.make_estimator, cores._thread_pools().select(user_api="blas")

    def noting(grid, settings, threads):
        used.append((threads, *{pool["num_threads"] for pool in blas.info()}))
        return make(grid, settings, threads)

    monkeypatch.setattr(fitter, "make_estimator", noting)
    monkeypatch.setattr(fitter, "_THREADS", 8)
    return used


def test_a_task_takes_one_thread_and_leaves_the_worker_as_it_was(
    servers, scheduler, simulated, replay, threads_used, monkeypatch
):
    play = worker.play
    monkeypatch.setattr(worker, "play", lambda *arguments: (threads_used.clear(), play(*arguments))[1])
    servers.worker(scheduler, nthreads=4)
    with threadpool_limits(2):
        replay(scheduler, simulated[0]).end()
        assert set(threads_used) == {(1, 1)}
        assert blas_threads() == {2} and cores.within_share(8) == 8


@pytest.mark.parametrize(("available", "jobs", "each"), [(8, 2, 4), (8, 3, 2), (2, 4, 1), (64, 2, 8)])
def test_jobs_divide_the_cores(simulated, threads_used, monkeypatch, available, jobs, each):
    monkeypatch.setattr(processes, "available_cores", lambda: available)
    monkeypatch.setattr(processes, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    with closing(processes.Processes(jobs)) as pool, threadpool_limits(2):
        pool.submit(open_recording(simulated[0]), Span(0, 1000), {}).result()
    assert set(threads_used) == {(each, 1)}


def test_the_limits_hold_until_the_last_piece_ends():
    with threadpool_limits(2), ExitStack() as first, ExitStack() as second:
        first.enter_context(cores.sharing(1))
        second.enter_context(cores.sharing(1))
        first.close()
        assert (cores.within_share(8), blas_threads()) == (1, {1})
        second.close()
        assert (cores.within_share(8), blas_threads()) == (8, {2})


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (None, {}, 16),
        ("0::/a/b", {"a/b/cpu.max": "max 100000"}, 16),
        ("0::/a/b", {"a/b/cpu.max": "250000 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        (
            "3:cpuset:/x\n2:cpu,cpuacct:/docker/unseen\n0::/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "50000"},
            4,
        ),
    ],
)
def test_the_cores_are_those_of_the_affinity_and_the_quotas(here, monkeypatch, groups, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (here / name).parent.mkdir(parents=True, exist_ok=True)
        (here / name).write_text(f"{text}\n")
    assert cores.available_cores(here) == expected
