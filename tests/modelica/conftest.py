from contextlib import ExitStack

import pytest

from tests.modelica.harness import build, running


@pytest.fixture
def load(tmp_path):
    """From Modelica text, or a built FMU, to an instance that is freed after the test."""
    with ExitStack() as stack:

        def load(model, **options):
            fmu = build(tmp_path, model, **options) if isinstance(model, str) else model
            return stack.enter_context(running(fmu, tmp_path))

        yield load
