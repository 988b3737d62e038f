"""The report in a real browser."""

import html
import json
import os
import re
import subprocess

import pytest

from pcs_sim.report.page import store_report
from tests.conftest import program
from tests.support import sites

HOSTILE = '<img src=x onerror="document.title=1">{{7*7}}'
# The page allows no scripts, so it is measured from a frame around it.
FRAME = """<!doctype html>
<iframe src="report.html" style="width:%dpx;height:800px;border:0"></iframe><pre></pre>
<script>onload = () => {
  const page = frames[0].document, all = query => [...page.querySelectorAll(query)];
  const shown = all("figure > svg").filter(chart => chart.checkVisibility());
  document.querySelector("pre").textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    fetched: frames[0].performance.getEntriesByType("resource").length,
    foreign: all("img, script, iframe, link[href^=http]").length,
    headline: page.querySelector("h2").textContent,
    visits: all(".visit h3").map(heading => heading.textContent),
    charts: shown.length,
    titles: [...new Set(all("figcaption").map(caption => caption.textContent))],
    smallest_text: Math.min(
      ...shown.map(chart => 11 * chart.clientWidth / chart.viewBox.baseVal.width)),
    empty_paths: shown.flatMap(chart => [...chart.querySelectorAll("path")])
      .filter(path => path.getBBox().width + path.getBBox().height === 0)
      .filter(path => !path.classList.contains("charge")).length,
    looks: Object.fromEntries(["charge", "drive", "fit", "baseline"].map(name => {
      const style = frames[0].getComputedStyle(page.querySelector("path." + name));
      return [name, [style.strokeDasharray, style.strokeLinecap, style.strokeWidth].join()];
    })),
  });
}</script>"""


def chromium(folder, *arguments):
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags = ["--headless", *quiet, "--no-sandbox"][: None if os.geteuid() == 0 else -1]
    command = [program("chromium"), *flags, f"--user-data-dir={folder}/profile", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def seen(folder, page, width_px):
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "frame.html").write_text(FRAME % width_px)
    dom = chromium(
        folder, "--allow-file-access-from-files", "--dump-dom", (folder / "frame.html").as_uri()
    )
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom, re.S)[1]))


@pytest.fixture(scope="module")
def page():
    strings = [{"name": name, "modules": 10} for name in ("1", HOSTILE, "3", "4")]
    faults = [
        {"kind": "series_resistance", "string": HOSTILE, "start_day": 1},
        {"kind": "open_circuit", "string": "4", "start_day": 1},
    ]
    simulation = sites.site(faults=faults, strings=strings, site={"name": HOSTILE})
    for day in (0, 10, 11):
        sites.run_evening(simulation, day)
    return store_report(simulation.store)


@pytest.mark.parametrize("width_px", [360, 1280])
@pytest.mark.slow
def test_the_report_at_phone_and_desktop_width(tmp_path, page, width_px):
    found = seen(tmp_path, page, width_px)
    assert (found["overflow"], found["fetched"], found["foreign"], found["empty_paths"]) == (
        0,
        0,
        0,
        0,
    )
    assert found["headline"].startswith("2 of 4 strings need a visit, costing about 2,7")
    assert found["visits"] == [
        "String 4: Open circuit ✖ fault",
        f"String {HOSTILE}: Bad connection ✖ fault",
    ]
    assert {
        "I-V curve",
        "The generating quadrant, enlarged",
        "Power at STC (extrapolated)",
        "Rs over time",
        "Rsh over time",
        "Raw voltage flow: current",
    } <= set(found["titles"])
    assert found["smallest_text"] >= 9.5
    assert len(set(found["looks"].values())) == 4  # Told apart without colour.


@pytest.mark.campaign
def test_the_report_prints(tmp_path, page):
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    chromium(tmp_path, f"--print-to-pdf={tmp_path}/report.pdf", (tmp_path / "report.html").as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 6


@pytest.mark.campaign
def test_with_a_hundred_strings_only_the_faulty_are_unfolded(tmp_path, cli):
    from tests.support.synthetic import single_diode, write_curve

    (tmp_path / "in").mkdir()
    for k in range(101):
        curve = single_diode(300, 1.15, 0.002, k, resistance_series=0.6 if k == 7 else 0.35)
        write_curve(
            tmp_path / ("baseline.csv" if k == 100 else f"in/{k}.csv"),
            *curve,
            cells=60,
            isc_stc_a=9,
            module_temperature_c=25,
        )
    assert (
        cli("analyze", "in", "--baseline", "baseline.csv", "--report", "all.html", "--jobs", 1)[0]
        == 0
    )
    text = (tmp_path / "all.html").read_text(encoding="utf-8")
    found = seen(tmp_path, text + '<svg><path class="drive"/></svg>', 360)
    assert (found["overflow"], len(found["visits"])) == (0, 1)
    assert 2 <= found["charts"] <= 3
    assert len(text) < 2_000_000
