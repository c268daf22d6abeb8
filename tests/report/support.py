"""What the tests of pages and pictures share."""

from html.parser import HTMLParser
from urllib.parse import unquote
from xml.etree import ElementTree

from tests.support import cosim

AGENT = {
    "model": "Integrator",
    "outputs": ["y"],
    "control": {"u": "-sum(own.y - other.y)"},
    "clock": {"kind": "uniform", "min": 0.001, "max": 0.01},
    "trigger": {"kind": "consensus"},
    "parameters": {"x0": {"min": -8, "max": 8}},
}


def ring(count, stop_time, **agent):
    network = {"topology": {"kind": "ring"}}
    agents = {"a": AGENT | agent | {"count": count}}
    return {"stop_time": stop_time, "network": network, "agents": agents}


class Page(HTMLParser):
    """`plots` has the labels of each section's plots, and `pictures` the texts of each image."""

    def __init__(self, path):
        super().__init__()
        self.size, self.tags, self.texts = path.stat().st_size, [], []
        self.plots, self.pictures = {}, {}
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        given = dict(attributes)
        assert given.get("href", "#").startswith("#")
        if "src" in given:
            svg = unquote(given["src"].removeprefix("data:image/svg+xml,"))
            self.pictures[given["alt"]] = {
                t.strip() for t in ElementTree.fromstring(svg).itertext()
            }
        if given.get("class") == "plot":
            self.plots.setdefault(self._section, []).append(given["aria-label"])

    def handle_data(self, data):
        if not self.tags or self.tags[-1] not in ("script", "style"):
            self.texts.append(data)
        if self.tags[-1:] == ["h2"]:
            self._section = data


def page_of(folder):
    done = cosim("report", folder)
    assert done.exit_code == 0, done.output
    return Page(folder / "report.html")
