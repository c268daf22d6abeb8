import json
import os
import subprocess
import sys

from tests.support import ROOT


def test_the_wheel_built_from_the_sdist_runs_outside_the_checkout(tmp_path):
    def call(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,), site, empty = tmp_path.glob("*.whl"), tmp_path / "site", tmp_path / "empty"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    assert (site / "petc_master" / "py.typed").is_file()
    assert list(site.glob("*.dist-info/licenses/LICENSE"))
    empty.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site), "COSIM_CACHE": str(tmp_path / "cache")}
    there = {"cwd": empty, "env": environment}
    models = call(
        sys.executable, "-c", "import petc_master.locations as l; print(l.MODELS)", **there
    )
    assert models.startswith(str(site))
    call(sys.executable, site / "bin" / "cosim", "run", "consensus", "--no-plot", **there)
    summary = json.loads((empty / "results" / "consensus" / "summary.json").read_text())
    assert (summary["status"], summary["guarantee"]["level"]) == ("complete", "proved")
