"""The judge on real modules, and on untidy roofs from a simulator that is not ours."""

import json

import numpy as np
import pytest

from tools.validation import shared_data as shared
from tools.validation.real_modules import DUSK, OUTDOOR, Curves

ROOFS = ["joint-and-diode", "leaking-diode", "pid-one-string", "shunt", "sound-12-years"]


def test_the_dusk_module_is_healthy_against_any_of_its_own_sweeps(data):
    assert not any(alarm or none for _, alarm, none in Curves(data, DUSK).against_itself())


@pytest.mark.parametrize("kind", ["series_resistance", "shunt"])
def test_small_resistors_on_the_dusk_module_are_named(data, kind):
    assert np.mean(list(Curves(data, DUSK).with_resistor(kind))) >= 0.93


@pytest.mark.campaign
def test_the_outdoor_module_against_itself_and_with_resistors(data):
    curves = Curves(data, OUTDOOR)
    _, alarms, without_verdict = np.mean(list(curves.against_itself(stride=37)), axis=0)
    assert alarms <= 0.02
    assert without_verdict <= 0.05
    for kind in ("series_resistance", "shunt"):
        assert np.mean(list(curves.with_resistor(kind, stride=7))) >= 0.93, kind


@pytest.mark.slow
def test_a_baseline_in_slowly_growing_light_makes_no_later_curve_a_loss(data):
    curves = Curves(data, OUTDOOR)
    slopes_s = [now.shunt_s.value if now.shunt_s else 0.0 for now in curves.sound]
    rising = int(np.argmin(slopes_s))
    smooth = [now for now in curves.sound[::5] if not now.steps]
    assert [now for now in smooth if curves.judged(now, rising).findings] == []


@pytest.mark.parametrize("name", ROOFS)
@pytest.mark.parametrize(
    "evenings", [[2], pytest.param([1, 2, 3], marks=pytest.mark.campaign)], ids=str
)
@pytest.mark.slow
def test_untidy_roofs_are_named_exactly_and_costed(data, name, evenings):
    for result, truth in shared.roof(data / "roofs" / name, evenings, evenings):
        assert sorted(f.kind for f in result.findings) == sorted(truth["kinds"])
        assert (result.verdict == "healthy") == (not truth["kinds"])
        lost = sum(f.power_loss_ratio for f in result.findings)
        assert lost == pytest.approx(truth["loss_ratio"], rel=0.3)
        if result.pmp_stc_w:
            assert abs(result.pmp_stc_w - truth["pmp_stc_w"]) < 3 * result.pmp_stc_sd_w


@pytest.mark.slow
def test_normal_ageing_is_no_finding_but_its_pace_is_given(data):
    for result, truth in shared.roof(data / "roofs" / "sound-12-years", [1], [1]):
        assert result.findings == ()
        assert result.ageing_per_year == pytest.approx(truth["aged_ratio"] / 12, rel=0.25)


@pytest.mark.slow
def test_together_judges_in_the_order_of_time_and_confirms(cli, data):
    roof = data / "roofs" / "leaking-diode"
    files = [roof / "later" / f"evening-{n}.csv" for n in (2, 1)]
    status, out, _ = cli("analyze", *files, "--baseline", roof / "baseline", "--together", "--json")
    results = json.loads(out)["results"]
    assert status == 0
    assert [r["source"] for r in results] == [str(file) for file in files for _ in "12"]
    assert [r["verdict"] for r in results] == ["healthy", "fault", "healthy", "suspect"]
    (finding,) = results[1]["findings"]
    assert (finding["kind"], finding["urgency"]) == ("bypass_leak", "next_visit")


@pytest.mark.slow
def test_together_with_no_baseline_makes_one_of_the_first_evenings(cli, data):
    roof = data / "roofs" / "pid-one-string"
    _, out, _ = cli("analyze", roof / "baseline", roof / "later", "--together", "--json")
    verdicts = [r["verdict"] for r in json.loads(out)["results"]]
    assert verdicts == ["measured", "healthy", "healthy", "suspect", "fault", "fault"]


@pytest.mark.parametrize("name", ["open-cluster", "joint-30-ohm"])
@pytest.mark.parametrize("has_baseline", [True, False])
@pytest.mark.slow
def test_an_open_cluster_is_named_in_files_where_its_diode_broke_down(
    cli, data, name, has_baseline
):
    roof = data / "field-roofs" / name
    truths = json.loads((data / "field-roofs" / "truth.json").read_text())[name]
    baseline = ["--baseline", roof / "baseline"] if has_baseline else []
    _, out, _ = cli("analyze", roof / "later", *baseline, "--json")
    for result in json.loads(out)["results"]:
        truth = truths[result["string"]]
        found = [(f["kind"], f["power_loss_ratio"]) for f in result["findings"]]
        wanted = [("open_cluster", pytest.approx(truth["loss_ratio"], rel=0.15))]
        assert found == ([] if truth["right"] == "healthy" else wanted)
