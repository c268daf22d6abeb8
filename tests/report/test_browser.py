"""A report as its reader uses it, in Chromium with no network."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.report.support import AGENT, page_of
from tests.support import of, run

NAMES = ["<b>x</b>", "$$x^2$$", "@name", "<img src=x onerror=alert(1)>", "模型"]
OUTPUT = "$$\\nope$$</script>"
OFF_THE_NETWORK = [
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--disable-gpu", "--no-first-run"),
]
VIEW = "Bokeh.index.roots.find((view) => view.model === Bokeh.documents[0].roots()[{}])"


@pytest.fixture
def page():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFF_THE_NETWORK)
        page, faults = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        yield page
        browser.close()
    assert not faults


def spot(page, time, value):
    """Where a point of the first plot is on the screen."""
    return page.evaluate(
        f"""() => {{ const {{frame, el}} = {VIEW.format(0)}, box = el.getBoundingClientRect();
        return [box.x + frame.x_scale.compute({time}), box.y + frame.y_scale.compute({value})] }}"""
    )


def span(page, plot, axis="x"):
    return page.evaluate(
        f"(({{start, end}}) => [start, end])({VIEW.format(plot)}.model.{axis}_range)"
    )


def drawn(page):
    page.evaluate("new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)))")
    page.evaluate(f"{VIEW.format(0)}.ready")
    return page.evaluate(f"{VIEW.format(0)}.export().canvas.toDataURL()")


def test_zoom_pan_hover_and_hide_with_names_that_look_like_markup(page, tmp_path):
    agent = AGENT | {"outputs": {"y": "y", OUTPUT: "x"}, "trigger": {"kind": "every_sample"}}
    document = {
        "description": "</p><script>alert(1)</script>",
        "stop_time": 0.2,
        "network": {"topology": {"kind": "path"}},
        "agents": {name: agent | {"parameters": {"x0": k**2}} for k, name in enumerate(NAMES)},
    }
    result = run(document, output=tmp_path, plot=False)
    source = page_of(tmp_path)
    assert {*NAMES, document["description"]} <= set(source.texts)
    assert set(NAMES[:3]) <= source.pictures["Topology"] and source.tags.count("img") == 1
    assert source.plots["Outputs"] == ["y", OUTPUT]
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.locator("#plot-0").scroll_into_view_if_needed()
    whole = drawn(page)

    sample = of(result, NAMES[3]).iloc[20]
    page.mouse.move(*spot(page, sample.time, sample.y))
    tooltip = page.locator(".bk-tooltip-content").filter(has_not_text="held")
    expect(tooltip).to_contain_text(NAMES[3])
    expect(tooltip).to_contain_text(f"{sample.y:.6g}")

    button = page.get_by_role("button", name=NAMES[4])
    button.click()
    assert drawn(page) != whole and span(page, 0, "y")[1] < 11  # the hidden one starts at 16
    button.click()
    assert drawn(page) == whole

    page.mouse.move(*spot(page, 0.1, 12))
    page.keyboard.down("Control")
    page.mouse.wheel(0, -300)
    page.keyboard.up("Control")
    drawn(page)
    zoomed = span(page, 5)
    assert 0.02 < zoomed[0] < 0.1 < zoomed[1] < 0.18 and span(page, 0) == zoomed
    start, end = spot(page, 0.1, 8), spot(page, 0.08, 8)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()
    assert span(page, 5) == pytest.approx(np.add(zoomed, 0.02), abs=1e-3)
    page.mouse.dblclick(*start)
    assert span(page, 5) == pytest.approx([-0.001, 0.201])
