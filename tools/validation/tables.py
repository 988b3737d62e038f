"""The judge's figures, as tables for docs/figures.md."""

import sys
from collections import Counter, defaultdict
from itertools import product

import numpy as np

from tools.printing import table
from tools.validation import shared_data as shared
from tools.validation.campaign import SIZES
from tools.validation.real_modules import DUSK, OUTDOOR, Curves


def share(hits):
    return f"{np.mean(hits):.1%} ({sum(hits)} of {len(hits)})" if len(hits) else "none"


def worst(values):
    known = [abs(value) for value in values if value is not None]
    return f"{np.percentile(known, 95):.1%}" if known else "none"


def _verdicts(trials):
    sound = [t for t in trials if t.truth.kind is None]
    faulty = [t for t in trials if t.truth.kind and t.truth.counts]
    return {
        "False alarms": share([bool(t.found) for t in sound]),
        "Faults found": share([bool(t.found) for t in faulty]),
        "Named exactly, with no extra kind": share([t.is_right for t in faulty]),
        "Without a verdict": share([t.result.verdict == "inconclusive" for t in trials]),
    }


def _figures(trials):
    """The stated uncertainties of Rs and Rsh leave out the sensors' gain, so their test does."""
    pairs = [(t.result, t.truth) for t in trials if t.truth.counts]
    rs = [(r.rs_ohm, r.rs_sd_ohm, t.rs_ohm, t.gain) for r, t in pairs if r.rs_ohm]
    rsh = [
        (r.rsh_ohm, r.rsh_sd_ohm, t.rsh_ohm, t.gain) for r, t in pairs if r.rsh_ohm and t.rsh_ohm
    ]
    power = [(r.pmp_stc_w, r.pmp_stc_sd_w, t.pmp_stc_w, 1) for r, t in pairs if r.pmp_stc_w]
    rows = {}
    for name, found in (("Rs", rs), ("Rsh", rsh), ("STC power", power)):
        rows[f"{name}: error, 95th percentile"] = worst(got / true - 1 for got, _, true, _ in found)
        rows[f"{name}: within its 95 % interval"] = share(
            [abs(got - gain * true) < 1.96 * sd for got, sd, true, gain in found]
        )
    return rows


def _by_column(columns):
    table(
        ["", *columns],
        [[key, *(c[key] for c in columns.values())] for key in next(iter(columns.values()))],
    )


def print_campaign(trials):
    one, three = ([t for t in trials if t.evenings == count] for count in (1, 3))
    _by_column({"One evening against one": _verdicts(one), "Three against three": _verdicts(three)})
    grades = {
        f"{g.capitalize()} sensors": [t for t in three if t.sensors == g]
        for g in ("bench", "inverter")
    }
    _by_column({name: _figures(group) for name, group in grades.items()})
    rows = []
    for kind in SIZES:
        own = [
            [t for t in group if t.truth.kind == kind and t.truth.counts] for group in (one, three)
        ]
        wrong = Counter("+".join(t.found) or "nothing" for t in own[1] if not t.is_right)
        named = (f"{sum(t.is_right for t in group)} of {len(group)}" for group in own)
        rows.append([f"`{kind}`", *named, ", ".join(f"{n} {k}" for k, n in wrong.items())])
    table(
        ["Named exactly", "One against one", "Three against three", "Named instead, of three"], rows
    )
    for t in trials:
        if t.truth.counts and not t.is_right:
            print(
                f"Wrong: {t.seed} {t.result.string} {t.evenings} {t.truth} {t.found}",
                file=sys.stderr,
            )


def print_years(sites):
    counts = Counter(verdict for verdicts in sites for verdict in verdicts)
    names = ["healthy", "suspect", "fault", "intermittent", "inconclusive"]
    table(["Sound sites, 20 years each", *names], [[len(sites), *(counts[name] for name in names)]])


def print_real_modules(data):
    columns = {}
    for name, module in (("Dusk module", DUSK), ("Outdoor module", OUTDOOR)):
        curves, by_baseline = Curves(data, module), defaultdict(list)
        pairs = list(curves.against_itself())
        for baseline, alarm, _ in pairs:
            by_baseline[baseline].append(alarm)
        columns[name] = {
            "Alarms": share([alarm for _, alarm, _ in pairs]),
            "Alarms with the worst baseline": share(max(by_baseline.values(), key=np.mean)),
            "Without a verdict": share([none for *_, none in pairs]),
            "Series resistor named": share(list(curves.with_resistor("series_resistance"))),
            "Parallel resistor named": share(list(curves.with_resistor("shunt"))),
        }
    _by_column(columns)


def print_roofs(data):
    plans = {
        "One evening against one": [([a], [b]) for a, b in product((1, 2, 3), repeat=2)],
        "Three against three": [([1, 2, 3], [1, 2, 3])],
    }
    columns = {}
    for name, plan in plans.items():
        pairs = [
            pair
            for folder in sorted((data / "roofs").iterdir())
            for evenings in plan
            for pair in shared.roof(folder, *evenings)
        ]
        columns[name] = {
            "False alarms": share([bool(r.findings) for r, t in pairs if not t["kinds"]]),
            "Named exactly": share(
                [{f.kind for f in r.findings} == set(t["kinds"]) for r, t in pairs if t["kinds"]]
            ),
            "STC power within its 95 % interval": share(
                [
                    abs(r.pmp_stc_w - t["pmp_stc_w"]) < 1.96 * r.pmp_stc_sd_w
                    for r, t in pairs
                    if r.pmp_stc_w
                ]
            ),
        }
    _by_column(columns)


def print_paces(trials_by_pace):
    """Three evenings against three, on roofs that age unlike the judge's prior."""
    rows = []
    for pace, trials in trials_by_pace.items():
        counted = [t for t in trials if t.evenings > 1 and t.truth.counts]
        powered = [t for t in counted if t.result.pmp_stc_w]
        errors = [
            abs(t.result.pmp_stc_w - t.truth.pmp_stc_w) / t.result.pmp_stc_sd_w for t in powered
        ]
        rows.append(
            [
                f"{pace:g} times the prior's",
                share([not t.is_right for t in counted if not t.truth.kind]),
                share([t.is_right for t in counted if t.truth.kind]),
                share([error < 1.96 for error in errors]),
            ]
        )
    table(
        ["Pace of ageing", "False alarms", "Named exactly", "STC power within its interval"], rows
    )
