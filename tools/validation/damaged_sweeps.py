"""Damage sound curves on purpose, and count the figures that are still given and are wrong.

Usage: python -m tools.validation.damaged_sweeps DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from pcs_sim import analyze_curve
from pcs_sim.files import read_file
from tools.printing import table

ALLOWED = {"isc_a": 0.02, "voc_v": 0.01, "pmp_w": 0.02, "rs_ohm": 0.15}
EVERY = 6  # Of the outdoor curves.


def gap(v, i, rng):
    start, width = rng.uniform(0, 0.95), rng.uniform(0.05, 0.6)
    kept = (v <= start * v.max()) | (v >= min(start + width, 0.999) * v.max())
    return v[kept], i[kept]


def noisy_ceiling(v, i, rng):
    noise_a = 1e-3 * i.max() * rng.standard_normal(len(i))
    return v, np.minimum(i, rng.uniform(0.3, 1) * i.max()) + noise_a


def noisy_voltage_limit(v, i, rng):
    noise_v = 3e-4 * v.max() * rng.standard_normal(len(v))
    return np.minimum(v, rng.uniform(0.6, 1) * v.max()) + noise_v, i


DAMAGE = {
    "A gap": gap,
    "Highest current clipped": lambda v, i, rng: (v, np.minimum(i, rng.uniform(0.3, 1) * i.max())),
    "Highest current clipped, under noise": noisy_ceiling,
    "Lowest current clipped": lambda v, i, rng: (v, np.maximum(i, rng.uniform(0, 0.9) * i.max())),
    "Highest voltage clipped": lambda v, i, rng: (np.minimum(v, rng.uniform(0.6, 1) * v.max()), i),
    "Highest voltage clipped, under noise": noisy_voltage_limit,
    "Lowest voltage clipped": lambda v, i, rng: (np.maximum(v, rng.uniform(0, 0.9) * v.max()), i),
}


def outcomes(curves, damage, repeats):
    """Yield each figure that the whole curve gives, with "right", "withheld" or "wrong"."""
    rng = np.random.default_rng(0)
    for voltage_v, current_a in curves:
        whole = analyze_curve(voltage_v, current_a)
        for _ in range(repeats):
            damaged = analyze_curve(*damage(voltage_v, current_a, rng))
            for key, allowed in ALLOWED.items():
                truth, found = getattr(whole, key), getattr(damaged, key)
                if truth is None:
                    continue
                if found is None:
                    yield key, "withheld"
                    continue
                spread = 3 * damaged.rs_sd_ohm if key == "rs_ohm" else 0.0
                yield (
                    key,
                    "right" if abs(found - truth) <= max(allowed * truth, spread) else "wrong",
                )


def outdoor_curves(data, every=EVERY):
    for path in sorted((data / "outdoor-module").glob("*.csv"))[::every]:
        (sweep,) = read_file(path)[0].recording.sweeps
        yield sweep.voltage_v, sweep.current_a


def rows(data):
    curves = list(outdoor_curves(data))
    for name, damage in DAMAGE.items():
        found = list(outcomes(curves, damage, 8))
        counts = [
            " / ".join(str(found.count((key, how))) for how in ("right", "withheld", "wrong"))
            for key in ALLOWED
        ]
        yield [name, *counts]


if __name__ == "__main__":
    table(["Right / withheld / wrong", "Isc", "Voc", "Pmp", "Rs"], rows(Path(sys.argv[1])))
