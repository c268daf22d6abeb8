"""Finding sources, the cache, the compiler and `cosim build`."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path

import fmpy
import pytest
from click.testing import CliRunner

from petc_master.cli import main
from petc_master.errors import InputError
from petc_master.locations import MODELS
from petc_master.modelica.cache import cached_fmu
from petc_master.modelica.reading.sources import source_files
from petc_master.toolchain import LIBRARY_SUFFIX, compile_library, find_compiler
from tests.modelica.harness import build, write

INTEGRATOR = MODELS / "Integrator.mo"
SMALL = 'model M "Café"\n  output Real y = 1;\nend M;\n'


def guid(fmu):
    return fmpy.read_model_description(fmu, validate=False).guid


def test_classes_are_found_in_the_package_beside_it_and_in_libraries(tmp_path, load):
    used = {
        "work/Lib/Plants/M.mo": """within Lib.Plants;
            model M extends Base; output Real y = a + Lib.Data.b + Beside.c + Far.d; end M;""",
        "work/Lib/package.mo": "package Lib package Data constant Real b = 20; end Data; end Lib;",
        "work/Lib/Plants/package.mo": "within Lib; package Plants end Plants;",
        "work/Lib/Plants/Base.mo": "within Lib.Plants; model Base Real a = 1; end Base;",
        "work/Lib/Hybrid.mo": "model Hybrid equation when time > 1 then end when; end Hybrid;",
        "work/Beside.mo": "package Beside constant Real c = Next.c; end Beside; // Unused",
        "work/Next/package.mo": "package Next constant Real c = 300; end Next;",
        "elsewhere/any name.mo": "package Far constant Real d = 4000; end Far;",
    }
    write(tmp_path, used | {"work/Unused.mo": "not Modelica"})
    source, libraries = tmp_path / "work/Lib/Plants/M.mo", [tmp_path / "elsewhere/any name.mo"]
    files = source_files(source, libraries)
    assert files[0] == source
    assert sorted(files) == sorted(tmp_path / name for name in used)
    assert load(cached_fmu(source, libraries=libraries)).initialise()["y"] == 4321

    write(tmp_path, {"work/Next/package.mo": "package Next constant Real c = 500; end Next;"})
    changed = cached_fmu(tmp_path / "work/Lib", model_class="Plants.M", libraries=libraries)
    assert load(changed).initialise()["y"] == 4521


@pytest.mark.parametrize(
    ("text", "model_class", "cause"),
    [
        ("model A end A; model B end B;", None, "Choose from: A, B"),
        ("package P model Plant end Plant; end P;", "P.Plnat", "Did you mean 'P.Plant'"),
        ("// nothing", None, "holds no model"),
        ("model M end M; model M end M;", None, "also defined"),
    ],
)
def test_the_class_must_be_clear(tmp_path, text, model_class, cause):
    with pytest.raises(InputError, match=cause):
        build(tmp_path, text, model_class=model_class)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_same_text_is_the_same_fmu_wherever_and_however_it_is_saved(tmp_path, encoding):
    saved = tmp_path / "é -x $(a) b" / "M.mo"
    saved.parent.mkdir()
    saved.write_bytes(SMALL.replace("\n", "\r\n").encode(encoding))
    assert cached_fmu(saved) == build(tmp_path, SMALL)


def test_a_damaged_entry_is_rebuilt(tmp_path, monkeypatch):
    shared = build(tmp_path, SMALL)
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache é"))
    entry = tmp_path / "cache é/models" / shared.name
    entry.parent.mkdir(parents=True)
    damaged = bytearray(shared.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    entry.write_bytes(damaged)
    source = (tmp_path / "M.mo").rename(tmp_path / "Other.mo")
    assert guid(cached_fmu(source)) == guid(shared) != guid(cached_fmu(INTEGRATOR))
    assert cached_fmu(source.rename(tmp_path / "M.mo")).read_bytes() == shared.read_bytes()


def in_new_process(**environment):
    script = f"""
import sys
from pathlib import Path
from petc_master.modelica.cache import cached_fmu
print(cached_fmu(Path({str(INTEGRATOR)!r})), 'casadi' in sys.modules)
"""
    return subprocess.Popen(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_concurrent_runs_build_once_and_a_warm_one_needs_no_tools(tmp_path):
    counting = tmp_path / "counting cc"
    counting.write_text(f'#!/bin/sh\necho >> "$0.log"\nexec {" ".join(find_compiler())} "$@"\n')
    counting.chmod(0o755)
    cache = str(tmp_path / "cache")
    runs = [in_new_process(COSIM_CACHE=cache, CC=str(counting)) for _ in range(3)]
    (path,) = {run.communicate()[0].rpartition(" ")[0] for run in runs}
    assert (tmp_path / "counting cc.log").read_text() == "\n"
    assert {file.suffix for file in Path(path).parent.iterdir()} <= {".fmu", ".lock"}
    assert in_new_process(COSIM_CACHE=cache, CC="none").communicate() == (f"{path} False\n", "")


def test_an_unwritable_cache_falls_back_on_a_folder_that_is_removed(tmp_path):
    (tmp_path / "file").touch()
    run = in_new_process(COSIM_CACHE=str(tmp_path / "file"), TMPDIR=str(tmp_path))
    output, warning = run.communicate()
    assert output.startswith(str(tmp_path))
    assert "COSIM_CACHE" in warning
    assert [file.name for file in tmp_path.iterdir()] == ["file"]


def test_names_do_not_act_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"-o $(x); é.c": '#include "a.h"\nint f(void) { return A + B; }', "@i/a.h": ""})
    output = Path(f"-out{LIBRARY_SUFFIX}")
    compile_library([Path("-o $(x); é.c")], output, include=[Path("@i")], defines=["A=2 * 3", "B"])
    assert ctypes.CDLL(str(output.absolute())).f() == 7
    with pytest.raises(InputError, match=r"failed\n.*a\.h"):
        compile_library([Path("-o $(x); é.c")], output)


@pytest.mark.parametrize("chosen", ["", "no-such-compiler -O1"])
def test_no_compiler_is_an_input_error_with_the_remedy(monkeypatch, tmp_path, chosen):
    monkeypatch.setenv("CC", chosen)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(InputError, match=r"no C compiler(.|\n)*\[zig\]"):
        build(tmp_path, "model M Real uncached = 1; end M;")


def test_the_command_builds_and_overwrites_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = tmp_path / "Integrator.fmu"
    output.write_text("mine")

    def cosim(*arguments):
        result = CliRunner().invoke(main, ["build", *arguments])
        return result.exit_code, result.output

    assert cosim("Integrator")[0] == 2
    assert output.read_text() == "mine"
    assert cosim(str(INTEGRATOR), "-o", "Integrator.fmu", "--force")[0] == 0
    assert output.read_bytes() == cached_fmu(INTEGRATOR).read_bytes()
    for arguments, cause in (
        (["Integator"], "Did you mean 'Integrator'"),
        (["missing.mo"], "cannot be read"),
        (["Integrator", "-o", "Integrator.mo"], "must end in .fmu"),
        (["Integrator", "-o", "Integrator.fmu/x.fmu"], "cannot be written"),
        (["Integrator", "-o", "x.fmu", "--class", "Other"], "no model 'Other'"),
        (["Integrator", "-o", "x.fmu", "--library", "missing"], "cannot be read"),
    ):
        code, message = cosim(*arguments)
        assert (code, cause in message) == (2, True)
    assert list(tmp_path.iterdir()) == [output]
