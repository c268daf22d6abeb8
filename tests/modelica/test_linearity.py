"""Synthesis proves stability for a linear model only, and one with events is none."""

from types import SimpleNamespace

import pytest

from petc_master.closed_loop.structure import structure
from petc_master.modelica.export.layout import Layout
from petc_master.modelica.flattening.flatten import flatten
from petc_master.modelica.reading.sources import read_sources
from petc_master.modelica.structure.system import System


@pytest.mark.parametrize(
    ("equations", "is_linear"),
    [
        ("z = u;", True),
        ("z = if steady > 0 then u else 2 * u;", True),
        ("der(z) = u - der(x); ", True),
        ("z = if x > 0 then u else 2 * u;", False),
        ("z = if u > 0 then 1 else 0;", False),
        ("z = atan2(0, x);", False),
        ("z = delay(u, 1);", False),
        ("z = u; when x > 1 then reinit(x, 0); end when;", False),
        ("when sample(0, 1) then z = u; end when;", False),
        ("when steady > 0 then z = pre(z) + 1; end when;", False),
    ],
)
def test_only_a_model_without_events_is_linear(tmp_path, equations, is_linear):
    source = tmp_path / "M.mo"
    source.write_text(
        f"model M input Real u, steady; Real x, z; equation der(x) = z - x; {equations} end M;"
    )
    dynamics = SimpleNamespace(inputs=["u"], reads=["x"], values=lambda names: [1.0] * len(names))
    assert structure(System(flatten(read_sources(source), None)), dynamics).is_linear == is_linear


@pytest.mark.parametrize(
    ("rate", "count"),
    [("if u > 1 then 9 else 0", 1), ("sign(u)", 1), ("noEvent(floor(u))", 1), ("min(u, 1) * u", 0)],
)
def test_a_jump_in_an_input_has_an_event_indicator(tmp_path, rate, count):
    source = tmp_path / "M.mo"
    source.write_text(f"model M input Real u; Real x; equation der(x) = {rate}; end M;")
    assert Layout(System(flatten(read_sources(source), None))).indicators == count
