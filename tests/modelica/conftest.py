import os
from contextlib import ExitStack

import pytest

from tests.modelica.harness import build, running


@pytest.fixture(autouse=True)
def installed_library(monkeypatch, tmp_path):
    """Where the standard library is, if anywhere. A test sees it only if it asks to."""
    folders = os.environ.get("MODELICAPATH")
    monkeypatch.delenv("MODELICAPATH", raising=False)
    for name in ("APPDATA", "OPENMODELICAHOME"):
        monkeypatch.setenv(name, str(tmp_path))
    return folders


@pytest.fixture
def load(tmp_path):
    """From Modelica text, or a built FMU, to an instance that is freed after the test."""
    with ExitStack() as stack:

        def load(model, **options):
            fmu = build(tmp_path, model, **options) if isinstance(model, str) else model
            return stack.enter_context(running(fmu, tmp_path))

        yield load
