import json
from html.parser import HTMLParser
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from petc_master import RunError, load, simulate
from petc_master.cli import main
from petc_master.results.pictures.drawing import outline
from petc_master.results.record import read_records
from petc_master.results.result import record_of
from petc_master.studies.report import charts
from petc_master.studies.report.topology import topology_figure
from petc_master.studies.report.traces import Traces
from petc_master.studies.validation.suite import validate

AGENT = {
    "model": "Integrator",
    "outputs": ["y"],
    "control": {"u": "-sum(own.y - other.y)"},
    "clock": {"kind": "uniform", "min": 0.001, "max": 0.01},
    "trigger": {"kind": "consensus"},
    "parameters": {"x0": {"min": -8, "max": 8}},
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.size, self.tags, self.texts, self.pictures = path.stat().st_size, set(), [], {}
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        given = dict(attributes)
        assert given.get("href", "#").startswith("#")
        if "src" in given:
            picture = ElementTree.fromstring(
                unquote(given["src"].removeprefix("data:image/svg+xml,"))
            )
            self.pictures[given["alt"]] = {text.strip() for text in picture.itertext()}

    def handle_data(self, data):
        self.texts.append(data)


def report(*arguments):
    return CliRunner().invoke(main, ["report", *map(str, arguments)], catch_exceptions=False)


def page_of(folder):
    result = report(folder)
    assert result.exit_code == 0, result.output
    return Page(folder / "report.html")


def ring(count, stop_time, **agent):
    network = {"topology": {"kind": "ring"}}
    agents = {"a": AGENT | agent | {"count": count}}
    return {"stop_time": stop_time, "network": network, "agents": agents}


def test_the_consensus_case_shows_everything(tmp_path):
    simulate(load("consensus", {"stop_time": 1}), output=tmp_path, plot=False)
    page = page_of(tmp_path)
    assert list(page.pictures) == [
        *("Topology", "Outputs", "Inputs", "Transmissions", "Inter-event times", "Delays"),
        *("Trigger variable η", "Storage function U"),
    ]
    assert "τ_MIET" in page.pictures["Inter-event times"]
    assert "τ_MAD" in page.pictures["Delays"]
    assert "All checks that apply pass. Guarantee: proved." in page.text
    for name, finding in validate(read_records(tmp_path)).items():
        assert f"{name}\n{finding.outcome}\n{finding.detail}" in page.text
    assert not page.tags & {"script", "link", "iframe"}

    (tmp_path / "report.html").write_text("mine")
    assert report(tmp_path / "results.h5").exit_code == 2
    assert (tmp_path / "report.html").read_text() == "mine"
    assert "there is no such result" in report(tmp_path / "gone").output


def test_the_marks_are_the_data_and_losses_are_told():
    loss = {"kind": "independent", "probability": 0.2}
    result = simulate(load("consensus", {"stop_time": 2, "network.loss": loss}))
    traces, packets = Traces(record_of(result).history), result.packets
    figure, caption = charts.delays(traces)
    used = packets.dropna()
    delays = (used.processed - used.sent).to_numpy()
    limits = np.where(used.sender.isin(["a1", "a4", "a6", "a7"]), 0.016152, 0.012390)
    in_milliseconds, relative = (panel.collections[0].get_offsets().data for panel in figure.axes)
    assert in_milliseconds == pytest.approx(np.column_stack([used.sent, delays * 1e3]))
    assert relative[:, 1] == pytest.approx(delays / limits, rel=1e-4)
    assert f"red crosses: {packets.arrived.isna().sum()}." in caption

    sent = result.samples.query("sent == 1")
    (gaps,) = charts.inter_event_times(traces)[0].axes
    expected = sent.groupby("agent").time.diff().dropna().to_numpy()
    assert gaps.collections[0].get_offsets().data[:, 1] == pytest.approx(expected)
    assert [line.get_ydata()[0] for line in gaps.lines] == [0.05, 0.07]
    marks = np.array(charts.raster(traces)[0].axes[0].collections[0].get_segments()).mean(axis=1)
    rows = sent.agent.str[1:].astype(int) - 1
    assert marks == pytest.approx(np.column_stack([sent.time, rows]))


def test_thinning_keeps_every_peak():
    values = np.zeros(100_003)
    values[[777, 54_321, 100_001]] = 5, -5, 1
    rows = outline(values, 100)
    assert len(rows) <= 400
    assert {0, 777, 54_321, 100_001, 100_002} <= set(rows)


def test_a_thousand_agents_make_a_modest_page(tmp_path):
    result = simulate(load(ring(1000, 0.03)), output=tmp_path, formats=["hdf5"], plot=False)
    page = page_of(tmp_path)
    assert page.size < 2_500_000
    assert len(page.texts) < 500
    assert all(len(texts) < 50 for texts in page.pictures.values())
    places = topology_figure(record_of(result).history)[0].axes[0].collections[1].get_offsets()
    radii = np.hypot(*places.data.T)
    assert radii == pytest.approx(radii.mean(), rel=0.02)


def test_names_stay_text_with_vector_outputs_and_a_baseline(tmp_path):
    names = ["<b>x</b>", "$x^$", "=1+1", "_a", "模型"]
    agent = AGENT | {"outputs": {"y": "y", "$\\nope$": "x"}, "trigger": {"kind": "every_sample"}}
    document = {
        "description": "</p><script>alert(1)</script>",
        "stop_time": 0.05,
        "network": {"topology": {"kind": "path"}},
        "agents": dict.fromkeys(names, agent),
    }
    simulate(load(document), output=tmp_path, plot=False)
    page = page_of(tmp_path)
    assert not page.tags & {"b", "script"}
    assert {*names, document["description"]} <= set(page.texts)
    for title in ("Topology", "Outputs", "Transmissions", "Delays"):
        assert set(names) <= page.pictures[title]
    assert "$\\nope$" in page.pictures["Outputs"]
    assert "U is defined only where every agent has the paper's trigger" in page.text


def test_a_failed_run_says_so_first(tmp_path):
    document = ring(3, 5, control={"u": "1e6 * own.y"}, trigger={"kind": "every_sample"})
    with pytest.raises(RunError):
        simulate(load(document), output=tmp_path, plot=False)
    page = page_of(tmp_path)
    assert page.text.index("This result is incomplete (failed)") < page.text.index("Summary")
    assert "Outputs" in page.pictures


def test_a_run_that_was_killed_before_its_first_row(tmp_path):
    simulate(load(ring(3, 0.01)), output=tmp_path, formats=["csv"], plot=False)
    (tmp_path / "summary.json").write_text(
        json.dumps({"status": "interrupted", "reason": "killed"})
    )
    for table in tmp_path.glob("*.csv"):
        table.write_text(table.read_text().splitlines()[0] + "\n")
    page = page_of(tmp_path)
    assert "This result is incomplete (interrupted): killed" in page.text
    assert list(page.pictures) == ["Topology"]


def test_a_real_time_run_counts_lateness_in_its_delays():
    result = simulate(load(ring(3, 0.05)), realtime=True)
    traces, late = Traces(record_of(result).history), result.samples.set_index(["agent", "time"])
    expected = [
        (each.processed + late.lateness[each.receiver, each.processed])
        - (each.sent + late.lateness[each.sender, each.sent] - late.age[each.sender, each.sent])
        for each in result.packets.dropna().itertuples()
    ]
    drawn = charts.delays(traces)[0].axes[0].collections[0].get_offsets().data[:, 1]
    assert drawn / 1e3 == pytest.approx(expected, abs=1e-12)
    labels = [panel.get_ylabel() for panel in charts.lateness(traces)[0].axes]
    assert labels == ["lateness [s]", "age [s]"]


def test_plants_with_no_agent(tmp_path):
    plant = {"model": "Integrator", "signals": {"u": "cos(2 * t)"}, "record": ["y"]}
    document = {"stop_time": np.pi / 2, "plants": {"p": plant}, "performance": {"z": "p.y"}}
    simulate(load(document), output=tmp_path, plot=False)
    assert report(tmp_path, "-o", tmp_path / "new" / "p.html").exit_code == 0
    page = Page(tmp_path / "new" / "p.html")
    assert list(page.pictures) == ["Plant variables"]
    assert "p.y" in page.pictures["Plant variables"]
    assert "L2 gain\n0.5 for these signals" in page.text
