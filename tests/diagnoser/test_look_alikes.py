"""Faults that pass for others, as on a long string whose pulse the bypass diodes keep small."""

import numpy as np
import pytest

from pcs_sim.simulation import SimulatedSite
from pcs_sim.store import Store
from tests.support import sites
from tools.validation.campaign import MODULES, run_site
from tools.validation.joints import array_tables, evenings

pytestmark = pytest.mark.campaign


def first_evening_of_3_ohm(seed, rating_v):
    rng = np.random.default_rng([seed, 78])
    module, modules = MODULES[rng.integers(len(MODULES))], int(rng.integers(1, 31))
    tables, day = array_tables(rng, module, modules, 1), int(rng.uniform(30, 8 * 365))
    tables["module"]["bypass_diode_v"] = rating_v
    assert modules > 15
    connector = {"kind": "series_resistance", "string": "1", "added_ohm": 3, "start_day": day + 9}
    site = SimulatedSite(sites.config("home-roof", [connector], **tables), seed, Store(None))
    evenings(site, 0, 3)
    evenings(site, day, 3)
    return evenings(site, day + 10, 1)[0][0].judgement


@pytest.mark.parametrize("seed", [420, 430])
def test_a_new_fault_is_not_pooled_with_the_sound_evenings_before_it(seed):
    judgement = first_evening_of_3_ohm(seed, 1000)
    (finding,) = judgement.findings
    assert (finding.kind, judgement.evenings) == ("series_resistance", 1)
    assert finding.size == pytest.approx(3, rel=0.1)


def test_at_a_few_amps_a_leaking_diode_is_only_the_runner_up():
    (finding,) = first_evening_of_3_ohm(407, 40).findings
    assert (finding.kind, finding.runner_up) == ("series_resistance", "bypass_leak")


def test_a_leaking_diode_is_not_a_short_beside_worn_contacts():
    leaking = [trial for trial in run_site(4136) if trial.truth.kind == "bypass_leak"]
    assert [trial.is_right for trial in leaking] == [True] * 4
