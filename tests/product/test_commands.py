import json
import os
import pty
import re
import subprocess
import sys
from importlib.metadata import version

import jsonschema
import pandas as pd
import pytest

import petc_master
from petc_master.cache import CONTENTS
from petc_master.cli import COMMANDS, main
from petc_master.locations import shipped_scenarios
from petc_master.scenario.documents import read_document
from tests.support import DATA, ROOT, cosim, run

HEAVY = {"numpy", "fmpy", "pandas", "h5py", "scipy", "matplotlib", "pydantic", "numba", "casadi"}


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "petc_master", *map(str, arguments)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "click" in modules and not modules & HEAVY


def test_a_warm_run_imports_only_what_it_needs(tmp_path):
    run("consensus", {"stop_time": 0.01})
    modules = imported_by("run", "consensus", "--stop-time", 0.1, "--no-plot", "-o", tmp_path)
    assert modules & HEAVY == {"numpy", "fmpy", "h5py", "pydantic"}


def test_a_terminal_with_a_legacy_code_page():
    command = [sys.executable, "-m", "petc_master", "design", "consensus"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    shown = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    header, first = [line for line in shown.splitlines() if b"tau_max" in line or b"a1" in line][:2]
    assert header.index(b"tau_max") == first.index(b"0.120121") and b"\\u" not in shown


def test_help_has_each_description_whole():
    shown = " ".join(cosim("--help").stdout.split())
    for name in COMMANDS:
        first_sentence = " ".join(main.get_command(None, name).help.split()).partition(". ")[0]
        assert f"{name} {first_sentence}" in shown


def test_the_cache_is_measured_and_cleared_but_for_what_is_not_ours(tmp_path, monkeypatch):
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path))
    assert "\n0 B in" in cosim("cache").stdout
    ours = {f"models/{'a1' * 16}.fmu": 1_500_000, f"unpacked/{'b2' * 16}/binaries/x.so": 600_000}
    theirs = {"models/Mine.mo": 10**6, "notes.txt": 10**6}
    for name, size in (ours | theirs).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(size))
    assert f"2.1 MB in {tmp_path}" in cosim("cache").stdout
    assert cosim("cache", "--clear").stdout == f"Removed 2.1 MB from {tmp_path}\n"
    left = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")}
    assert left == {"models", *theirs}


def test_the_cache_command_knows_every_folder():
    code = "".join(p.read_text(encoding="utf-8") for p in (ROOT / "petc_master").rglob("*.py"))
    assert set(re.findall(r'cache_folder\("(\w+)"\)', code)) <= set(CONTENTS)


def test_version():
    assert cosim("--version").stdout == f"cosim, version {version('petc-master')}\n"


def test_every_public_name_exists():
    assert all(callable(getattr(petc_master, name)) for name in petc_master.__all__)


def test_examples_lists_every_scenario():
    listed = [line.split()[0] for line in cosim("examples").stdout.splitlines()[1:-2]]
    assert listed == list(shipped_scenarios())


@pytest.mark.parametrize("name", [name for name in shipped_scenarios() if "hil" not in name])
def test_a_copied_example_runs_as_the_shipped_one(tmp_path, name):
    assert cosim("init", name, tmp_path).exit_code == 0
    assert list(tmp_path.glob("*.mo")) or name in ("batch_reactor", "formation")  # from matrices
    copied, shipped = (run(source, {"stop_time": 0.3}) for source in (tmp_path, name))
    pd.testing.assert_frame_equal(copied.samples, shipped.samples)
    assert copied.summary["guarantee"] == shipped.summary["guarantee"]


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "Integrator.mo").write_text("mine")
    assert cosim("init", "consensus", tmp_path).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_schema_takes_real_scenarios_and_refuses_a_misspelt_key():
    validator = jsonschema.Draft202012Validator(json.loads(cosim("schema").stdout))
    validator.check_schema(validator.schema)
    for path in [*shipped_scenarios().values(), *DATA.glob("*/scenario.toml")]:
        validator.validate(read_document(path))
    for wrong in ({"clok": {}}, {"trigger": {"lamda": 1}}, {"clock": {"max": "long"}}):
        assert not validator.is_valid({"stop_time": 1, "agents": {"a": wrong}})


def test_a_progress_bar_shows_on_a_terminal_only(tmp_path):
    command = [sys.executable, "-m", "petc_master", "run", "consensus", "--no-plot", "--force"]
    command += ["--stop-time", "0.5", "-o", tmp_path]
    assert b"%" not in subprocess.run(command, capture_output=True, check=True).stderr
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        shown = b""
        os.close(terminal)
        while b"100%" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert b"consensus" in shown


def test_no_compiler(tmp_path):
    environment = {"PATH": str(tmp_path), "COSIM_CACHE": str(tmp_path / "cache")}
    hide_zig = "import sys; sys.modules['ziglang'] = None; from petc_master.cli import main; main()"
    command = [sys.executable, "-c", hide_zig, "run", "consensus", "-o", tmp_path / "out"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "compiler" in done.stderr and "zig" in done.stderr
    assert not (tmp_path / "out").exists()
