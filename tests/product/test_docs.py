"""Run what each page shows, in order, in an empty folder.

A fenced block with title="NAME" is written to that file, an `sh` block is run by bash, and a
`python` block is run. A `console` block is not: it installs, needs hardware, or takes long.
To spare the start-ups, Python and plain `cosim` commands run in this process, but for the README's.
"""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from petc_master.cli import COMMANDS
from petc_master.scenario.editor_schema import editor_schema
from tests.support import ROOT, cosim

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PLAIN_COMMAND = re.compile(r"cosim ('[^']*'|[\w .,/=-])*(#.*)?")  # nothing for a shell to do
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_apart(language, text):
    command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


def run_here(language, text):
    lines = text.replace("\\\n", "").splitlines()
    if language == "python":
        exec(text, {"__name__": "__main__"})
    elif all(map(PLAIN_COMMAND.fullmatch, lines)):
        for line in lines:
            done = cosim(*shlex.split(line, comments=True)[1:])
            assert done.exit_code == 0, f"{line}\n{done.output}"
    else:
        run_apart(language, text)


@each_page
def test_what_a_page_shows_works(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = run_apart if page.name == "README.md" else run_here
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (tmp_path / title).parent.mkdir(exist_ok=True)
            (tmp_path / title).write_text(text, encoding="utf-8")
        elif language == "toml":
            assert tomllib.loads(text)
        elif language in ("sh", "python"):
            run(language, text)


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_key_command_and_page_is_mentioned():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    schema = editor_schema()
    keys = {
        key for table in (schema, *schema["$defs"].values()) for key in table.get("properties", ())
    }
    code = " ".join(re.findall(r"`([^`]+)`", BLOCK.sub("", manual)))
    assert sorted(keys - set(re.findall(r"\w+", code))) == []
    assert not [name for name in COMMANDS if f"cosim {name}" not in manual]
    assert not [page for page in PAGES[1:] if page.name not in PAGES[0].read_text(encoding="utf-8")]
