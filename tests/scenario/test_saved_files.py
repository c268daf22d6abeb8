"""Files as people save them give the same result, or a message that names the cause."""

import codecs
import shutil

import pandas as pd
import pytest

from petc_master import InputError
from petc_master.scenario.tables import read_table
from tests.support import DATA, observer, run

CLEAN = "agent,time\nré,0.5\nb,12.25\n"
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "accents apart": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'agent,time\nré,"0,5"\nb,"12,25"',
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "header's case and spaces": " Agent , TIME \nré , 0.5\n b,12.25 \n",
    "empty rows": "\n,\nagent,time\n\nré,0.5\n,\nb,12.25\n\n",
    "title": "Clock log, second try\n\n" + CLEAN,
    "other columns and order": "note,time,agent,\nx,0.5,ré,\ny,1.225E+1,b,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_table_forms(tmp_path, form):
    content = FORMS[form]
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(tmp_path / "t.csv", ["agent", "time"])
    assert (table.texts("agent"), list(table.numbers("time"))) == (["ré", "b"], [0.5, 12.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("agent;time\na;1.234\n", r"t.csv:2.*decimals or thousands"),
        ('agent,time\na,"1,234"\n', "decimals or thousands"),
        ("agent;time\na;0,5\na;1.5\n", r"t.csv:3.*decimals or thousands"),
        ("agent,time\na,0,5\n", r"t.csv:2.*more cells"),
        ("agent,time\na,5 ms\n", "'5 ms', not a number"),
        ("agent,time\na,nan\n", "not a number"),
        ("agent,time\na,1e999\n", "too large"),
        ("agent,time\na\n", "not a number"),
        ("agent,time [kg]\na,1\n", r"'kg', given for time \[kg\], is not a unit of time"),
        ("agent,time,time\na,1,2\n", "more than one column"),
        ("", "no column named"),
        ("agent,time\na,0\na,0.6\na,0.5\na,1\n", r"t.csv:4.*runs backwards"),
        ("agent,time\na,0\na,-1\n", r"t.csv:3.*time is -1"),
        ("agent,time\na,0\na,0.1\n", "ends at 0.1 s, before the stop time"),
        ("agent,time\na,0\nA,0.5\na,1\n", r"t.csv:3.*unknown agent 'A'"),
        ("agent,time\nb,0\nb,1\n", "no instant for agent 'a'"),
    ],
)
def test_bad_clock_tables(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    agent = observer("Integrator", clock={"kind": "replay", "file": str(tmp_path / "t.csv")})
    with pytest.raises(InputError, match=message):
        run({"stop_time": 1.0, "agents": {"a": agent}})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n0.5,2\n", "ends at 0.5 s"),
        ("0.1,1\n2,2\n", "before t = 0"),
        ("0,1\n2,1\n1,1\n", "backwards"),
    ],
)
def test_bad_signal_tables(tmp_path, rows, message):
    (tmp_path / "t.csv").write_text("time,d\n" + rows)
    agent = observer("Integrator", signals={"u": {"file": str(tmp_path / "t.csv"), "column": "d"}})
    with pytest.raises(InputError, match=message):
        run({"stop_time": 1.0, "agents": {"a": agent}})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_whole_case_saved_on_windows(tmp_path, encoding):
    folder = shutil.copytree(DATA / "reactors", tmp_path / "Régulation des cuves")
    for name, comment in (("scenario.toml", "# réglé\n"), ("Reactor.mo", "// °C\n")):
        (folder / name).write_text(comment + (folder / name).read_text(), encoding, newline="\r\n")
    for name in ("clock.csv", "delays.csv"):
        text = (folder / name).read_text().replace(",", ";").replace(".", ",")
        (folder / name).write_text(text, encoding, newline="\r\n")
    saved, clean = (
        run(each / "scenario.toml", {"stop_time": 0.3}) for each in (folder, DATA / "reactors")
    )
    pd.testing.assert_frame_equal(saved.samples, clean.samples, check_exact=True)
