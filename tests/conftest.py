import gc
import os
import shlex

import pytest

from petc_master.locations import shipped_models
from petc_master.toolchain import find_compiler

# Of several levels of optimisation, a compiler takes the last.
QUICK_COMPILER = """#!/bin/sh
for argument; do
    case $argument in *.build/fmu.c)
        grep -Eq 'PREFIX ({optimised})_$' "${{argument%fmu.c}}model.h" || exec {compiler} "$@" -Og
    esac
done
exec {compiler} "$@"
"""


def pytest_configure():
    # With numba and pandas loaded, the usual collections take a tenth of the time.
    gc.set_threshold(20_000, 10, 100)


@pytest.fixture(scope="session", autouse=True)
def model_cache(tmp_path_factory):
    """An empty cache for each test run, shared by its workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COSIM_CACHE", str(folder))
        yield folder


@pytest.fixture(scope="session", autouse=True)
def quick_compiler(tmp_path_factory):
    """The tests' own Modelica models are built with -Og, in a quarter of the time of -O2.

    The shipped models, any model named Optimised, and all other C are built as for a user.
    """
    script = tmp_path_factory.mktemp("compiler") / "cc"
    optimised = "|".join([*shipped_models(), "Optimised"])
    script.write_text(
        QUICK_COMPILER.format(optimised=optimised, compiler=shlex.join(find_compiler()))
    )
    script.chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", str(script))
        yield
