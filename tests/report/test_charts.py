"""The charts' axes, the fitted line and the timing diagram."""

import html
import json
import re
from datetime import datetime
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pcs_sim.analysis import fitted_current_a, measure
from pcs_sim.report import store_report
from pcs_sim.report.chart import MOST_DATES, RIGHT, Series, chart
from pcs_sim.report.knee import unequal_cells_a
from pcs_sim.report.timing import stored_timing
from pcs_sim.store import Store
from tests.report.test_report import chromium
from tests.support import sites
from tests.support.synthetic import single_diode, write_curve
from tools.generate_docs import DOCS

TOKYO = ZoneInfo("Asia/Tokyo")
DUSK_S = datetime(2026, 4, 1, 18, 5, tzinfo=TOKYO).timestamp()
# Text boxes in one picture that overlap each other or leave it, at each width.
FRAME = """<!doctype html>
<iframe src="report.html" width="360"></iframe><iframe src="report.html" width="1280"></iframe>
<pre></pre><script>onload = () => {
  document.querySelector("pre").textContent = JSON.stringify([0, 1].map(k => {
    const pictures = [...frames[k].document.querySelectorAll("figure > svg")]
      .filter(picture => picture.checkVisibility());
    const clashes = pictures.flatMap(picture => {
      const edge = picture.getBoundingClientRect();
      const texts = [...picture.querySelectorAll("text")]
        .map(text => [text.textContent, text.getBoundingClientRect()]);
      return texts.flatMap(([words, a], n) => [
        ...(a.left < edge.left - 1 || a.right > edge.right + 1 ? [words] : []),
        ...texts.slice(0, n).filter(([, b]) => a.left < b.right + 1 && b.left < a.right + 1
          && a.top + 3 < b.bottom && b.top + 3 < a.bottom).map(([other]) => `${words}/${other}`),
      ]);
    });
    return [clashes, pictures.map(picture => picture.getAttribute("class")).filter(Boolean)];
  }));
}</script>"""


@pytest.fixture(scope="module")
def shunted():
    fault = {"kind": "shunt", "string": "2", "rsh_ratio": 0.2}
    site = sites.site(faults=[fault], strings=sites.strings(2), flows={"bypass_test": True})
    site.run(1)
    return site.store


def dates(days):
    time_s = DUSK_S + 86400 * np.array([0.0, days])
    return chart("", ("", ""), [Series("", "line", time_s, np.ones(2))], zone=TOKYO)


@pytest.mark.parametrize(
    ("days", "ticks"),
    [
        (0, ["1 Apr", "2 Apr"]),
        (20, ["6 Apr", "13 Apr", "20 Apr"]),
        (300, ["Apr 2026", "Jul 2026", "Oct 2026", "Jan 2027"]),
        (1500, ["2027", "2028", "2029", "2030"]),
    ],
)
def test_dates_are_round(days, ticks):
    assert [text for _, text in dates(days).x_ticks] == ticks


def test_a_date_stands_at_the_sites_own_midnight():
    drawn = dates(0)
    (first_x, _), (second_x, _) = drawn.x_ticks
    evening_x = float(re.match(r"M([\d.]+)", drawn.paths[0][1])[1])
    assert 24 * (evening_x - first_x) / (second_x - first_x) == pytest.approx(18.1, abs=0.1)


def test_every_span_gets_some_dates():
    for days in np.geomspace(1, 36500, 60):
        drawn = dates(days)
        assert 1 <= len(drawn.x_ticks) <= MOST_DATES, days
        assert all(drawn.left <= x <= RIGHT for x, _ in drawn.x_ticks)


def test_the_line_follows_the_knee_of_a_shunted_string(shunted):
    analysed = measure(shunted.recording(shunted.latest()[1].turn))
    fit, curve = analysed.measurement.fit, analysed.curve
    for line_a, (least, most) in (
        (fitted_current_a(fit, curve.voltage_v), (0.1, np.inf)),
        (unequal_cells_a(fit, curve, curve.voltage_v), (0, 0.04)),
    ):
        assert least < np.abs(line_a - curve.current_a).max() / fit.photocurrent_a < most
    assert "Fit, with cells that leak unequally" in store_report(shunted)


def test_a_fit_that_already_follows_is_drawn_as_it_is(cli, tmp_path):
    write_curve(tmp_path / "a.csv", *single_diode(200, 1.15, 0.002), cells=60)
    assert cli("analyze", "a.csv", "--report", "a.html")[0] == 0
    assert "> Fit<" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_the_timing_diagram_is_of_a_turn_that_was_stored(shunted):
    timing = stored_timing(shunted)
    steps = ["Prepare", "Voltage flow", "Current flow", "Second look", "Bypass flow"]
    assert (timing.string, [name for name, _ in timing.steps]) == ("1", steps)
    pulses = shunted.recording(shunted.latest()[0].turn).of("voltage")
    labels = [label.text for label in timing.wide.labels]
    drawn_a = next(float(text[1:-2]) for text in labels if text.startswith("−"))
    assert drawn_a == pytest.approx(-min(p.current_a.min() for p in pulses), rel=0.15)
    assert len(json.dumps(shunted.get("timing"))) < 40_000
    assert stored_timing(Store(None)) is None


def test_the_manuals_diagram_stands_alone():
    words = set(ElementTree.parse(DOCS / "timing.svg").getroot().itertext())
    assert words >= {"SW1", "SW2", "SW3", "Source", "Voltage", "Current", "Voltage flow"}


@pytest.mark.slow
def test_no_label_touches_another_at_phone_or_desktop_width(tmp_path, shunted):
    (tmp_path / "report.html").write_text(store_report(shunted), encoding="utf-8")
    (frame := tmp_path / "frame.html").write_text(FRAME)
    dom = chromium(tmp_path, "--allow-file-access-from-files", "--dump-dom", frame.as_uri())
    found = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom, re.S)[1]))
    assert found == [[[], ["narrow"]], [[], ["wide"]]]
