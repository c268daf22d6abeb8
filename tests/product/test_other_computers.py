"""What Windows and ARM do differently, as far as it can be imitated here."""

import io
import json
import os
import re
import signal
import struct
import subprocess
import sys
import tomllib
from pathlib import PureWindowsPath

import fmpy
import psutil
import pytest
from packaging.requirements import Requirement

from petc_master import InputError
from petc_master.children import out_of_reach
from petc_master.locations import shipped_models
from petc_master.modelica.cache import cached_fmu
from petc_master.plants.description.processors import processors_of
from petc_master.results.storage.bundle import _roots
from petc_master.text import for_terminal
from petc_master.toolchain import find_compiler
from tests.hil.support import PATIENCE, until
from tests.plants.support import pack, unpacked
from tests.support import ROOT, observer, run

# Python on Windows has none of these, and takes no notice of start_new_session.
LIKE_WINDOWS = """
import os, subprocess
del os.killpg, os.openpty, os.fork
start = subprocess.Popen.__init__
subprocess.Popen.__init__ = lambda *a, **k: start(*a, **k | {"start_new_session": False})
"""
SERIAL_RIG = f"""
stop_time = 600
[agents.a]
outputs = ["y"]
control = {{ u = "1" }}
clock = {{ kind = "periodic", period = 0.01 }}
trigger = {{ kind = "every_sample" }}
[agents.a.rig]
serial = "COM3"
send = ["u:float32"]
receive = ["y:float32"]
stand_in = "Integrator"
timeout = {PATIENCE}
"""
HANGING_CHILD = """
import functools, subprocess
from petc_master.plants.processes.child import Child
tool = ["sh", "-c", "sleep 120 & touch started; wait"]
Child(600, functools.partial, subprocess.run, tool).call("__call__")
"""


@pytest.fixture
def like_windows(tmp_path):
    """Start Python so, and its children too. They share one group, as if it were a console."""
    (tmp_path / "sitecustomize.py").write_text(LIKE_WINDOWS)
    started = []

    def start(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "TMPDIR": str(tmp_path)}
        options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "start_new_session": True}
        started.append(subprocess.Popen([sys.executable, *arguments], env=environment, **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.stderr.close()
        process.wait()


def test_ctrl_c_for_the_whole_console_ends_a_rehearsal_in_order(like_windows, tmp_path):
    (tmp_path / "s.toml").write_text(SERIAL_RIG)
    options = ["--realtime", "--rehearse", "--no-plot", "-o", "out"]
    master = like_windows("-m", "petc_master", "run", "s.toml", *options)
    samples = tmp_path / "out" / "samples.csv"
    until(lambda: samples.exists() and samples.stat().st_size > 500)
    assert len(psutil.Process(master.pid).children()) == 2  # the writer and the stand-in
    os.killpg(master.pid, signal.SIGINT)
    said = master.communicate(timeout=PATIENCE)[1].decode()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["reason"]) == ("interrupted", "interrupted by Ctrl-C")
    assert summary["samples"] > 0 and summary["counters"]["a"]["received"] > 0
    assert "rehearsed over UDP" in said and "Traceback" not in said


def test_a_hanging_child_and_its_tool_end_with_a_killed_master(like_windows, tmp_path):
    master = like_windows("-c", HANGING_CHILD)
    until((tmp_path / "started").exists)
    family = psutil.Process(master.pid).children(recursive=True)
    assert len(family) >= 2
    master.kill()
    master.wait()
    assert master.communicate(timeout=PATIENCE)[1] == b""  # it ends when the last of them has
    assert not list(tmp_path.glob("cosim-*"))


def test_children_get_a_process_group_of_their_own_on_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert out_of_reach() == {"creationflags": 0x00000200}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (r"C:\mingw\bin\gcc.exe -IC:\O'Neil\h", [r"C:\mingw\bin\gcc.exe", r"-IC:\O'Neil\h"]),
        (r'"C:\My Tools\gcc.exe" -I"D:\a b"', [r"C:\My Tools\gcc.exe", r"-ID:\a b"]),
        (r"C:\My Tools\gcc.exe", [r"C:\My Tools\gcc.exe"]),
    ],
)
def test_cc_keeps_its_backslashes(monkeypatch, given, words):
    monkeypatch.setenv("CC", given)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr("shutil.which", lambda name: name.endswith("gcc.exe"))
    assert find_compiler() == words


@pytest.mark.parametrize("system", ["win32", "linux", "darwin"])
def test_only_windows_gets_a_compiler_by_default(system):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = map(Requirement, project["dependencies"])
    names = {n.name for n in needs if not n.marker or n.marker.evaluate({"sys_platform": system})}
    assert ({"ziglang", "psutil"} <= names) == (system == "win32")


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", "tau_MIET <= lambda·gamma² -> Delta, Lódz \\u6a21"),
        ("ascii", "tau_MIET <= lambda*gamma^2 -> Delta, Lodz \\u6a21"),
        ("utf-8", "τ_MIET ≤ λ·γ² → Δ, Lódź 模"),
    ],
)
def test_a_legacy_code_page_gets_letters_spelt_out(encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    assert for_terminal("τ_MIET ≤ λ·γ² → Δ, Lódź 模", stream) == expected


def test_a_results_files_may_lie_on_several_drives():
    folders = [PureWindowsPath(each) for each in (r"D:\a\b", r"C:\cache", r"d:\a\c\d")]
    assert _roots(folders) == {"files": folders[0].parent, "files1": folders[1]}


@pytest.mark.skipif(sys.platform != "linux", reason="it changes an ELF header")
def test_a_binary_for_another_processor_gives_way_to_the_sources(tmp_path):
    files = unpacked(cached_fmu(shipped_models()["Integrator"]))
    (name,) = (each for each in files if each.endswith(".so"))
    other = 62 if fmpy.platform_tuple.startswith("aarch64") else 183
    files[name] = files[name][:18] + struct.pack("<H", other) + files[name][20:]

    def scenario(path):
        return {"stop_time": 1, "agents": {"a": observer(str(path), control={"u": "2"})}}

    summary = run(scenario(pack(tmp_path / "both.fmu", files))).summary
    assert summary["final"]["a"]["y"] == pytest.approx(2)
    xml = re.sub(rb"(?s)<SourceFiles.*?</SourceFiles>", b"", files["modelDescription.xml"])
    bare = {"modelDescription.xml": xml, name: files[name]}
    with pytest.raises(InputError, match=r"is for \w+ processors, this computer has"):
        run(scenario(pack(tmp_path / "bare.fmu", bare)))


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (b"MZ".ljust(0x3C) + struct.pack("<I", 0x40) + b"PE\0\0\x64\xaa", {"aarch64"}),
        (b"\xcf\xfa\xed\xfe\x07\0\0\x01", {"x86_64"}),
        (struct.pack(">III16xI", 0xCAFEBABE, 2, 0x1000007, 0x100000C), {"x86_64", "aarch64"}),
        (b"MZ", set()),
    ],
)
def test_the_processor_of_windows_and_macos_binaries(tmp_path, header, expected):
    (tmp_path / "binary").write_bytes(header)
    assert processors_of(tmp_path / "binary") == expected
