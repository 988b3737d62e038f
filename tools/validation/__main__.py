"""make validate: a seeded campaign through the whole controller, then the shared data."""

import os
import sys
import tempfile
from collections import Counter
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
from tools.validation.campaign import SIZES, run_reference_site, run_site

SITES, REFERENCE_SITES = 500, 100
DATA = Path(__file__).parents[3] / "shared" / "data"


def share(hits):
    return f"{np.mean(hits):.1%} ({sum(hits)} of {len(hits)})" if len(hits) else "none"


def worst(values):
    known = [abs(value) for value in values if value is not None]
    return f"{np.percentile(known, 95):.1%}" if known else "none"


def summary(trials):
    sound = [t for t in trials if t.kind is None]
    faulty = [t for t in trials if t.kind and t.counts]
    counted = sound + faulty
    return {
        "Strings": len(trials),
        "Faults found": share([bool(t.found) for t in faulty]),
        "Named first correctly": share([t.found[:1] == [t.kind] for t in faulty]),
        "False alarms": share([bool(t.found) for t in sound]),
        "Sound but inconclusive": share([t.verdict == "inconclusive" for t in sound]),
        "Rs error, 95th percentile": worst(t.rs_error for t in counted),
        "STC power error with thermometer, 95th percentile": worst(
            t.power_error for t in counted if t.thermometer
        ),
        "The same, sound strings only": worst(t.power_error for t in sound if t.thermometer),
        "Rs within its 95 % interval": share([abs(t.rs_z) < 1.96 for t in trials if t.rs_z]),
        "Rsh within its 95 % interval": share([abs(t.rsh_z) < 1.96 for t in trials if t.rsh_z]),
    }


def smallest_found(trials):
    """The least size from which the next twenty trials up, and all above, are 95 % found."""
    ordered = sorted(trials, key=lambda t: t.size)
    hits = np.array([t.kind in t.found for t in ordered])
    for start, trial in enumerate(ordered):
        if hits[start] and min(hits[start : start + 20].mean(), hits[start:].mean()) >= 0.95:
            return f"{trial.size:.1%}" + " (the least tried)" * (start == 0)
    return "not reached"


def print_campaign(trials, reference):
    groups = {
        f"{name}, {grade}": [t for t in found if t.sensors == grade]
        for name, found in (("Reference array", reference), ("Any array", trials))
        for grade in ("bench", "inverter")
    }
    columns = [summary(group) for group in groups.values()]
    table(["", *groups], [[key, *(column[key] for column in columns)] for key in columns[0]])

    counts = Counter((t.kind, t.found[0] if t.found else t.verdict) for t in trials if t.counts)
    named = ["healthy", "inconclusive", *SIZES]
    table(
        ["Injected ↓, named first →", *(name.replace("_", " ") for name in named)],
        [
            [kind or "nothing", *(counts[kind, name] or "" for name in named)]
            for kind in (None, *SIZES)
        ],
    )
    sized = [kind for kind, (low, high, _) in SIZES.items() if low < high]
    table(
        ["Smallest fault found 95 % of the time", "Bench sensors", "Inverter sensors"],
        [
            [
                kind,
                *(
                    smallest_found([t for t in trials if (t.kind, t.sensors) == (kind, grade)])
                    for grade in ("bench", "inverter")
                ),
            ]
            for kind in sized
        ],
    )
    for t in trials + reference:
        if t.counts and (t.found[:1] or [None]) != [t.kind]:
            print(f"\nWrong: {t}", file=sys.stderr)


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
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    with ProcessPoolExecutor() as pool:
        trials = [t for site in pool.map(run_site, range(first, first + SITES)) for t in site]
        seeds = range(first, first + REFERENCE_SITES)
        reference = [t for site in pool.map(run_reference_site, seeds) for t in site]
    print_campaign(trials, reference)
    print_plant()
    if DATA.is_dir():
        print_shared_data()
    else:
        print("\nThe measured curves are not beside this checkout, so they were left out.")


if __name__ == "__main__":
    main()
