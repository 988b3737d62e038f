"""Real aged modules, whose true loss a flash test gives.

Usage: python -m tools.validation.aged_modules DATA
"""

import json
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pcs_sim import analyze
from pcs_sim.results import Result
from tools.printing import table
from tools.validation.tables import share


@dataclass
class Pair:
    name: str
    result: Result
    lost_ratio: float  # By the flash.
    years: float

    @property
    def cost_ratio(self):
        return sum(finding.power_loss_ratio or 0.0 for finding in self.result.findings)

    def names(self, kind):
        return any(kind in (finding.kind, finding.runner_up) for finding in self.result.findings)


def _pair(folder, path, baseline, years=0.0):
    truths = json.loads((folder / "truth.json").read_text())
    now_w, then_w = (truths[p.relative_to(folder).as_posix()]["pmp_w"] for p in (path, baseline))
    (result,) = analyze(path, baseline=baseline)
    return Pair(path.relative_to(folder).as_posix(), result, 1 - now_w / then_w, years)


def old(data, sweep):
    """Each module of one type against the best of them. sweep is "dark" or "flash"."""
    folder = data / "aged-modules"
    best, *others = sorted(folder.glob(f"old/*/{sweep}.csv"))
    return [_pair(folder, path, best) for path in others]


def years(data, sweep):
    """Each of a module's sweeps against each of its earlier ones."""
    folder, pairs = data / "aged-modules", []
    for module in sorted(folder.glob("years/*")):
        paths = sorted(module.glob(f"{sweep}-*.csv"))
        days = [date.fromisoformat(path.stem.partition("-")[2][:10]) for path in paths]
        for k, path in enumerate(paths):
            for j in range(k):
                pairs.append(_pair(folder, path, paths[j], (days[k] - days[j]).days / 365.25))
    return pairs


def scores(data):
    """Each row's title, and whether each of its pairs came out right."""
    dark, flashes, followed = old(data, "dark"), old(data, "flash"), years(data, "flash")
    return {
        "19 years old, in the dark, over 10 % lost: cost within a factor of 2": [
            0.5 < p.cost_ratio / p.lost_ratio < 2 for p in dark if p.lost_ratio > 0.1
        ],
        "19 years old, flashed: `cell_contacts` named or runner-up, and cost within 5 points": [
            p.names("cell_contacts") and abs(p.cost_ratio - p.lost_ratio) < 0.05 for p in flashes
        ],
        "Followed, flashed, over 4 % plus 0.7 % a year lost: found, and cost within 3.5 points": [
            p.result.needs_attention and abs(p.cost_ratio - p.lost_ratio) < 0.035
            for p in followed
            if p.lost_ratio > 0.04 + 0.007 * p.years
        ],
        "Followed, flashed, under 1.5 % lost: no visit": [
            not p.result.needs_visit for p in followed if p.lost_ratio < 0.015
        ],
        "Followed, in the dark, under 1.5 % lost: no visit": [
            not p.result.needs_visit for p in years(data, "dark") if p.lost_ratio < 0.015
        ],
    }


if __name__ == "__main__":
    table(["Modules", "Right"], [[t, share(r)] for t, r in scores(Path(sys.argv[1])).items()])
