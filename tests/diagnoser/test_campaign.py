"""A quick slice of `make validate`."""

import pytest

from tools.validation.campaign import run_site, sound_years

pytestmark = pytest.mark.campaign


def test_random_untidy_sites_are_judged_rightly():
    trials = [trial for seed in range(8) for trial in run_site(seed) if trial.truth.counts]
    assert sum(trial.truth.kind is not None for trial in trials) >= 6
    for trial in trials:
        assert trial.is_right, trial
        assert trial.result.verdict != "inconclusive", trial
        result, truth = trial.result, trial.truth
        if result.rs_ohm:  # Its stated uncertainty leaves out the sensors' gain.
            assert abs(result.rs_ohm - truth.gain * truth.rs_ohm) < 4 * result.rs_sd_ohm, trial


def test_years_of_normal_ageing_are_never_a_fault():
    verdicts = sound_years(seed=1, years=8)
    assert len(verdicts) > 80
    assert set(verdicts) <= {"healthy", "inconclusive"}
    assert verdicts.count("healthy") > 0.95 * len(verdicts)
