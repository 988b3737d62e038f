"""The fading light and the shunt, told apart on the flat parts of an evening's charges.

In one charge the two look alike, since voltage rises with time. Another look at the same voltages
at another time separates them:  I = Iph(t) − V/Rsh,  with Iph a parabola in time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcs_sim.analysis.numeric import block_means, covariance, median, misfit, regress
from pcs_sim.values import Array, NotMeasurable, Sweep, Value

# Real dusks fade by 5 to 35 % a minute; with only one charge that is all there is to go by.
TYPICAL_FADE_PER_S, FADE_SD_PER_S = -0.003, 0.003
CURVATURE_SD_PER_S2 = 5e-5
WANDER_RATIO = 0.0012  # In one second, on top of the fade. No second look can undo it.
SMOOTHER = 3.0
FEWEST_SAMPLES = 12
COARSE_SHARE = 0.02  # A shunt known less well than this calls for the second ammeter.
# A real capacitor's value moves a little with its voltage, which that ammeter takes for a shunt.
CAPACITOR_LINEARITY = 3e-4


@dataclass(frozen=True)
class LightFit:
    reference_s: float
    coefficients: tuple[float, float, float]
    fade_per_s: float  # d ln(Iph)/dt, on average from the first look to the last.
    shunt_s: Value
    wobble_ratio: float  # The worst departure from the fit that noise does not explain, of Iph.
    looked_twice: bool

    @property
    def photocurrent_a(self) -> float:
        return self.coefficients[0]

    def at(self, time_s: Array) -> Array:
        since_s = time_s - self.reference_s
        return self.coefficients[0] + since_s * (
            self.coefficients[1] + since_s * self.coefficients[2]
        )


def fit_light(
    charges: Sequence[Sweep],
    limit_v: float,
    voltage_sd_v: float,
    current_sd_a: float,
    rough: bool = False,
) -> LightFit:
    """rough leaves out the second ammeter."""
    flats = [flat for sweep in charges if (flat := _flat_part(sweep, limit_v)) is not None]
    if not flats:
        raise NotMeasurable("no charge starts from an empty capacitor")
    widest = max(flats, key=lambda flat: float(np.ptp(flat.voltage_v)))
    reference_s, level_a = float(widest.time_s.mean()), float(widest.current_a.mean())
    if level_a < 4 * current_sd_a / math.sqrt(len(widest.time_s)):
        raise NotMeasurable("the string gives no current")
    since_s = np.concatenate([flat.time_s for flat in flats]) - reference_s
    voltage_v = np.concatenate([flat.voltage_v for flat in flats])
    current_a = np.concatenate([flat.current_a for flat in flats])
    design = np.column_stack([np.ones(len(since_s)), since_s, since_s**2, -voltage_v])
    fade_sd = level_a * FADE_SD_PER_S * (1 if len(flats) == 1 else 30)
    priors = np.array([[0, 1 / fade_sd, 0, 0], [0, 0, 1 / (level_a * CURVATURE_SD_PER_S2), 0]])
    rows = np.vstack([design / current_sd_a, priors])
    target = np.concatenate([current_a / current_sd_a, [level_a * TYPICAL_FADE_PER_S / fade_sd, 0]])
    solution, variance = regress(rows, target), covariance(rows)
    residuals = (current_a - design @ solution) / current_sd_a
    shunt_sd_s = max(misfit(residuals, 4), 1.0) * math.sqrt(variance[3, 3])

    if not rough and shunt_sd_s > COARSE_SHARE * abs(solution[3]):
        both = _with_second_ammeter(flats, reference_s, rows, target, voltage_sd_v)
        if both is not None and abs(both[0][3] - solution[3]) < 4 * shunt_sd_s:
            solution = both[0]
            shunt_sd_s = math.hypot(both[1], CAPACITOR_LINEARITY * level_a / limit_v)

    wander_a = WANDER_RATIO * level_a * math.sqrt(np.ptp(widest.time_s))
    shunt_sd_s = math.hypot(shunt_sd_s, wander_a / max(float(np.ptp(widest.voltage_v)), 1e-9))
    # Leaky modules bend the flat part too, but so smoothly that a parabola leaves next to nothing.
    bend = np.vander(voltage_v / limit_v, 3)
    unbent = residuals - bend @ regress(bend, residuals)
    wobble = min(_beyond_noise(residuals), SMOOTHER * _beyond_noise(unbent))
    return LightFit(
        reference_s=reference_s,
        coefficients=(float(solution[0]), float(solution[1]), float(solution[2])),
        fade_per_s=float(
            (solution[1] + solution[2] * (since_s.min() + since_s.max())) / solution[0]
        ),
        shunt_s=Value(float(solution[3]), shunt_sd_s),
        wobble_ratio=wobble * current_sd_a / level_a,
        looked_twice=len(flats) > 1,
    )


def _beyond_noise(residuals: Array) -> float:
    size = max(len(residuals) // 24, 1)
    return max(float(np.abs(block_means(residuals, size)).max()) - 4 / math.sqrt(size), 0.0)


def _flat_part(sweep: Sweep, limit_v: float) -> Sweep | None:
    """Cut by time, not by each sample's own noisy voltage, and leave out the contact's closing."""
    past = np.nonzero(sweep.voltage_v > limit_v)[0]
    end = int(past[0]) if len(past) else len(sweep.voltage_v)
    if end < FEWEST_SAMPLES:
        return None
    level_a = median(sweep.current_a[:end])
    flowing = np.nonzero(sweep.current_a[:end] > level_a / 2)[0]
    part = slice(int(flowing[0]) + 2 if len(flowing) else 2, end)
    if end - part.start < FEWEST_SAMPLES - 2:
        return None
    return Sweep("current", sweep.voltage_v[part], sweep.current_a[part], sweep.time_s[part])


def _with_second_ammeter(
    flats: Sequence[Sweep], reference_s: float, rows: Array, target: Array, voltage_sd_v: float
) -> tuple[Array, float] | None:
    """Add C·V = Q0 + ∫(Iph − V/Rsh)dt. A ramp of hundreds of volts resolves its own slope far
    better than a 12-bit sensor resolves a few milliamps. C and each Q0 are unknowns too.
    """
    charge_c = sum(float(np.trapezoid(f.current_a, f.time_s)) for f in flats)
    rise_v = sum(float(np.ptp(f.voltage_v)) for f in flats)
    if rise_v < 50 * voltage_sd_v:
        return None
    charge_sd_c, blocks = charge_c / rise_v * voltage_sd_v, []
    for index, flat in enumerate(flats):
        since_s = flat.time_s - reference_s
        slices = np.diff(since_s) * (flat.voltage_v[1:] + flat.voltage_v[:-1]) / 2
        block = np.zeros((len(since_s), 5 + len(flats)))
        block[:, :3] = np.column_stack([since_s, since_s**2 / 2, since_s**3 / 3])
        block[1:, 3] = -np.cumsum(slices)
        block[:, 4], block[:, 5 + index] = -flat.voltage_v, 1.0
        blocks.append(block / charge_sd_c)
    ramps = np.vstack(blocks)
    design = np.block([[rows, np.zeros((len(rows), 1 + len(flats)))], [ramps]])
    solution = regress(design, np.concatenate([target, np.zeros(len(ramps))]))
    scale = misfit(ramps @ solution, 4)
    if scale > 6:  # Then the voltage is not that of a capacitor being charged.
        return None
    return solution[:4], max(scale, 1.0) * math.sqrt(covariance(design)[3, 3])
