"""make validate: a seeded campaign through the whole controller, then the shared data."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from pcs_sim import analyze_curve
from pcs_sim.values.recording import Method
from tests.drivers.test_plant_peers import TRANSIENTS, distance_from_pvlib, transients
from tools.printing import table
from tools.validation import shared_data as shared
from tools.validation.campaign import run_site, sound_years
from tools.validation.tables import (
    print_campaign,
    print_paces,
    print_real_modules,
    print_roofs,
    print_years,
    share,
    worst,
)

SITES, OLD_SITES, OTHER_PACE_SITES = 200, 2, 25
OTHER_PACES = (0.0, 2.0)
DATA = Path(__file__).parents[3] / "shared" / "data"


def print_shared_data():
    rows = []
    for method in Method:
        real = [
            analyze_curve(*shared.dusk_sweep(DATA, n), method=method, **shared.NOON)
            for n in shared.DIM_SWEEPS
        ]
        ohms = [r.rs_ohm for r in real if r.rs_ohm]
        noon = [r.pmp_stc_w / shared.NOON_W - 1 for r in real if r.pmp_stc_w]
        errors = [
            result.rs_ohm / truth["rs_ohm"] - 1
            for result, truth in shared.evenings(DATA, "bench", method=method)
            if truth["fault"] is None and result.rs_ohm
        ]
        outdoor, theirs = shared.outdoor_errors(DATA, method)
        rows.append(
            [
                f"`{method}`",
                f"{min(ohms):.4f} to {max(ohms):.4f} ({len(ohms)} of 4)" if ohms else "no answer",
                f"{max(noon, key=abs):+.1%}" if noon else "no answer",
                f"{(np.abs(outdoor) < 0.03).sum()}, {(np.abs(outdoor) >= 0.03).sum()}",
                f"{np.median(errors):+.1%}" if errors else "no answer",
            ]
        )
    rows.append(
        [
            "pvlib `fit_sandia_simple`",
            "",
            "",
            f"{(np.abs(theirs) < 0.03).sum()}, {(np.abs(theirs) >= 0.03).sum()}",
            "",
        ]
    )
    table(
        [
            "Method",
            "Rs of four dim sweeps (Ω)",
            "Noon power, worst",
            f"Of {len(theirs)} dim curves: within 3 %, further off",
            "Rs on independent evenings, median",
        ],
        rows,
    )
    rows = []
    for grade in ("bench", "inverter"):
        pairs = list(shared.evenings(DATA, grade, **shared.EVENING_STRING))
        rows.append(
            [
                grade,
                share(
                    [[f.kind for f in r.findings] == [t["fault"]] for r, t in pairs if t["fault"]]
                ),
                share([r.verdict == "healthy" for r, t in pairs if not t["fault"]]),
                # Its truth for a shorted diode still counts the bypassed cells' Rs.
                worst(
                    r.rs_ohm / t["rs_ohm"] - 1
                    for r, t in pairs
                    if r.rs_ohm and t["fault"] != "bypass_short"
                ),
                worst(r.pmp_stc_w / t["pmp_stc_w"] - 1 for r, t in pairs if r.pmp_stc_w),
            ]
        )
    table(
        [
            "Independent evenings",
            "Faults named",
            "Sound strings healthy",
            "Rs error, 95th percentile",
            "STC power error, 95th percentile",
        ],
        rows,
    )
    table(
        ["ivcurves case", "Our score", "Leaderboard"],
        [
            [case, f"{shared.ivcurves_score(DATA, case):.3f}", best]
            for case, best in shared.LEADERBOARD.items()
        ],
    )


def print_plant():
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [
                f"ngspice: {', '.join(map(str, case.values()))}",
                max(transients(Path(folder), **case)),
            ]
            for case in TRANSIENTS
        ]
    cases = product([1.0, 0.02], [0, 1, 3], [0, 0.6], [False, True])
    rows.append(["pvlib", max(distance_from_pvlib(*case) for case in cases)])
    table(["Peer", "Worst difference"], [[name, f"{value:.3%}"] for name, value in rows])


def main():
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    with ProcessPoolExecutor() as pool:
        trials = [t for site in pool.map(run_site, range(first, first + SITES)) for t in site]
        print_campaign(trials)
        seeds = range(first, first + OTHER_PACE_SITES)
        paced = {pace: pool.map(run_site, seeds, [pace] * len(seeds)) for pace in OTHER_PACES}
        print_paces({pace: [t for site in found for t in site] for pace, found in paced.items()})
        print_years(list(pool.map(sound_years, range(first, first + OLD_SITES))))
    print_plant()
    if DATA.is_dir():
        print_shared_data()
        print_real_modules(DATA)
        print_roofs(DATA)
    else:
        print("\nThe measured curves are not beside this checkout, so they were left out.")


if __name__ == "__main__":
    main()
