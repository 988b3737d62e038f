"""A quick slice of `make validate`."""

import pytest

from tools.validation.campaign import run_reference_site, run_site


@pytest.mark.parametrize("run", [run_site, run_reference_site])
@pytest.mark.campaign
def test_random_sites_are_judged_rightly(run):
    trials = [trial for seed in range(6) for trial in run(seed) if trial.counts]
    assert sum(trial.kind is not None for trial in trials) >= 3
    for trial in trials:
        assert trial.found[:1] == ([trial.kind] if trial.kind else []), trial
        assert trial.verdict != "inconclusive", trial
        assert abs(trial.rs_z or 0) < 4, trial
