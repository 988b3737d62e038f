"""Snow on the simulated plant."""

import pytest

from pcs_sim.backends.simulated import make_plant
from pcs_sim.config import FaultTable
from tests.support import sites


def curves(day=0.5, **keys):
    plant = make_plant(sites.config("home-roof", [{"kind": "snow", **keys}]), 0)
    return [c.curve(1000, 25, c.health(day * sites.DAY_S)) for c in plant.channels]


def currents_a(voltage_v, **keys):
    return [float(curve.current_at([voltage_v])[0]) for curve in curves(**keys)]


def test_snow_lies_on_everything_on_one_string_or_on_some_modules():
    assert currents_a(150) == pytest.approx([2.12, 2.12], rel=0.03)
    assert currents_a(150, string="West") == pytest.approx([10.6, 2.12], rel=0.03)
    some = {"string": "West", "modules": 3, "light_ratio": 0.4}
    assert currents_a(150, **some) == pytest.approx([10.6, 10.6], rel=0.03)
    assert currents_a(330, **some)[1] == pytest.approx(4.24, rel=0.03)


@pytest.mark.parametrize("keys", [{"start_day": 2}, {"end_day": 6}])
def test_snow_melts(keys):
    seen_a = [currents_a(150, day=day, melt_days=4, **keys)[0] for day in (2, 4, 6.1)]
    assert seen_a == pytest.approx([2.12, 6.36, 10.6], rel=0.03)


def test_only_snow_melts():
    with pytest.raises(ValueError, match="melt_days does not apply to shunt"):
        FaultTable(kind="shunt", string="1", melt_days=3)
