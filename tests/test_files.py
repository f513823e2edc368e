"""On a full disk, and after SIGTERM, a file is whole or absent, and the user is told of the right one."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from simulated import dataset, duffing

from stochlag import StochlagError, discover
from stochlag.cli import main
from stochlag.files import replacing


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_table():
    dataset(duffing(duration=100)).isel(realization=0).to_dataframe().to_csv("data.csv")


def fill_the_disk_at(name, monkeypatch):
    write_text = Path.write_text

    def write_some(path, text, **options):
        if not path.name.endswith(name):
            return write_text(path, text, **options)
        write_text(path, text[:10], **options)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))

    monkeypatch.setattr(Path, "write_text", write_some)


@pytest.mark.parametrize(("name", "report"), [("report.html", "true"), ("model.json", "false")])
def test_on_a_full_disk_the_model_is_printed_and_the_users_file_is_named(name, report, monkeypatch, capsys):
    write_table()
    Path("out").mkdir()
    Path("out/model.json").write_text("earlier")
    fill_the_disk_at(name, monkeypatch)
    assert main(["discover", "data.csv", f"report={report}", "--out", "out"]) == 1
    printed = capsys.readouterr()
    assert "L = ½ x_t²" in printed.out and "Wrote" not in printed.out
    assert printed.err.startswith(f"stochlag: cannot write out/{name}: No space left")
    assert [path.read_text() for path in Path("out").iterdir()] == ["earlier"]


def test_a_file_in_an_unfinished_folder_is_named_as_the_user_would_find_it(monkeypatch):
    fill_the_disk_at("model.json", monkeypatch)
    refusal = pytest.raises(StochlagError, match=r"cannot write run/model\.json:")
    with refusal, replacing("run") as folder, replacing(folder / "model.json") as scratch:
        scratch.write_text("a model")
    assert not os.listdir()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_printout_that_goes_to_a_full_disk_gets_a_message(monkeypatch, capsys):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main(["init", "workflow"]) == 1
    assert "cannot print: No space left" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["runs.csv", "runs.nc", "runs.zarr"])
def test_a_simulation_that_outgrows_the_disk_gets_a_message(name):
    def refuse_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000,) * 2)

    write_table()
    model = discover("data.csv")
    model.save("model.json")
    model.simulate(1)  # so that its kernel is on the disk
    command = [sys.executable, "-B", "-m", "stochlag", "simulate", "model.json", "--out", name]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=refuse_large_files)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"stochlag: cannot write {name}: ")
    assert sorted(os.listdir()) == ["data.csv", "model.json"]


WRITER = """
import os, pathlib, shutil, signal, sys
from stochlag.files import replacing

moment, number = sys.argv[1], int(sys.argv[2])
signal.signal(number, signal.SIG_DFL)

def signalling(function):
    def call(*arguments, **options):
        function(*arguments, **options)
        signal.raise_signal(number)
    return call

if moment == "renaming":
    os.replace = signalling(os.replace)
if moment == "deleting":
    shutil.rmtree = signalling(shutil.rmtree)
with replacing("store") as folder:
    folder.mkdir()
    (folder / "chunk").write_text("new")
    if moment == "writing":
        with replacing(folder / "another"):
            signal.raise_signal(number)
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize(("moment", "left"), [("writing", "old"), ("renaming", "old"), ("deleting", "new")])
def test_a_signal_ends_the_process_and_leaves_one_whole_store(moment, left, number):
    Path("store").mkdir()
    Path("store/chunk").write_text("old")
    done = subprocess.run([sys.executable, "-c", WRITER, moment, str(int(number))], capture_output=True)
    assert (done.returncode, done.stderr) == (-number, b"")
    assert sorted(map(str, Path().rglob("*"))) == ["store", "store/chunk"]
    assert Path("store/chunk").read_text() == left


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_programs_own_handler_stays(handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with replacing("file") as scratch:
            scratch.touch()
            assert handler == signal.SIG_DFL or signal.getsignal(signal.SIGTERM) == handler
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sign"), [("runs.csv", ".partial-*"), ("runs.zarr", ".partial-*/x*/c")])
def test_sigterm_while_the_command_writes(name, sign):
    write_table()
    discover("data.csv").save("model.json")
    command = [sys.executable, "-m", "stochlag", "simulate", "model.json", "realizations=1000", "--out", name]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        while not any(Path().glob(sign)):
            assert run.poll() is None
            time.sleep(0.001)
        run.terminate()
        assert "Traceback" not in run.communicate()[1]
    assert run.returncode == -signal.SIGTERM
    assert sorted(os.listdir()) == ["data.csv", "model.json"]
