"""cosim export: what it writes, and what it refuses."""

import json

import pytest

from petc_master.export.names import identifiers, plain, unfit_prefixes
from tests.export.support import EXACT, self_tests
from tests.support import DATA, cosim, pair


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pair.json").write_text(json.dumps(pair() | {"stop_time": 0.5}))
    (tmp_path / "own.py").write_text(
        "def law(agent): return 0\nclass Never:\n    def should_send(self, agent): return False\n"
    )
    return lambda line, *more: cosim("export", *line.split(), *more)


@pytest.mark.parametrize("form", ["c -o out", "fmu -o out.fmu"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ('agents.a.control.u={python="own.py:law"}', "control.u: a law in Python cannot"),
        ('agents.a.trigger={kind="python",class="own.py:Never"}', "a trigger in Python cannot"),
        ("defaults.clock.max=0.5", "τ_MIET ≤ τ_max − τ_MASP fails"),
        ('agents.a.control.u="1e-50 * own.y"', "control.u: the number 1e-50 is beyond the range"),
    ],
)
def test_what_cannot_be_exported_is_refused(export, tmp_path, form, change, words):
    done = export(f"pair.json --agent a --precision float --format {form} --set", change)
    assert (done.exit_code, words in done.output) == (2, True), done.output
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("pair.json --format c -o out", "Choose from: a, b."),
        ("pair.json --format c --agent A -o out", "Did you mean 'a'?"),
        ("pair.json --format fmu --agent a -o out", "must end in .fmu"),
        ("pair.json --format fmu --agent a -o out.fmu --samples 5", "--samples has no meaning"),
        ("pair.json --format c --agent a -o out --heartbeat nan", "Give seconds"),
        ("pair.json --format c --agent a -o pair.json", "cannot be written"),
        ("consensus_hil --format c --agent a1 -o out", "never drives hardware"),
    ],
)
def test_a_wrong_command_says_what_to_do(export, line, words):
    done = export(line)
    assert (done.exit_code, words in done.output) == (2, True), done.output


def test_agents_share_a_folder_and_a_changed_file_is_kept(export, tmp_path):
    done = export("pair.json --format c --agent a -o out --samples 20")
    assert "proved" in done.output
    assert "replays 20 samples" in done.output
    assert export("pair.json --format c --agent b -o out").exit_code == 0
    (edited := tmp_path / "out" / "b_selftest.c").write_text("mine")
    laws = (tmp_path / "out" / "b_laws.h").read_text()
    assert "--force" in export("pair.json --format c --agent b -o out --precision float").output
    assert (edited.read_text(), (tmp_path / "out" / "b_laws.h").read_text()) == ("mine", laws)
    assert export("pair.json --format c --agent b -o out --force").exit_code == 0
    assert edited.read_text() != "mine"


def test_the_header_claims_no_more_than_the_run(export, tmp_path):
    loss = 'network.loss={kind="independent",probability=0.5}'
    assert export("pair.json --format c --agent a -o out --set", loss).exit_code == 0
    assert "guarantee in the recorded run: none" in (tmp_path / "out" / "a_agent.h").read_text()


def test_it_says_what_is_left_out_and_what_the_heartbeat_costs(export, tmp_path):
    bus = 'network.medium={kind="can",bit_rate=125000}'
    done = export("pair.json --format c --agent a -o . --heartbeat 0.25 --set", bus)
    # Frames of 135 bits, four a second.
    assert "at most 4 packets a second (0.4% of the medium)" in done.output
    for text in (done.output, *((tmp_path / f"a_{n}.h").read_text() for n in ("agent", "laws"))):
        words = " ".join(text.replace("\n *", "").split())
        assert "(u = -sum(own.y - other.y)). A controller inside the model" in words


def test_a_result_of_an_earlier_release_is_replayed(export, tmp_path):
    stored = DATA / "format_1" / "csv"
    summary = json.loads((stored / "summary.json").read_text())
    name = next(iter(summary["final"]))
    assert export(f"--format c --agent {name} -o .", stored).exit_code == 0
    assert EXACT in self_tests(tmp_path, {name: name}, options=[])[name]


def test_names_and_comments():
    names = ["car-1", "car_1", "Car_1", "Straße", "θ[2]", "7", "dynamic", "x" * 70, "x" * 71]
    found = identifiers(zip(names, names, strict=True), unfit_prefixes(), 32)
    assert list(found.values()) == [
        *("car_1_3", "car_1", "Car_1_2", "Strasse", "theta_2", "x7", "dynamic_2"),
        *("x" * 32, "x" * 30 + "_2"),
    ]
    assert plain("a*/b/*c??/\\\nτ ≤ 1") == "a* /b/ *c? ?/ tau <= 1"
