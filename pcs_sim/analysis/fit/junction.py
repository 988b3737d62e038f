"""Rs from the part of the curve where the diodes carry the current.

    V = c + 2a·ln((√(k² + 4·Id) − k)/2) − Rs·I − L·dI/dt,      Id + τ·dId/dt = Iph − I − V/Rsh

This is the two-diode model solved for voltage, with the cable's inductance and the cells'
diffusion capacitance [0068]. It leaves out the knee, where unequal cells and shade bend the curve
in ways that no lumped model follows. With k, L and τ at zero it is Hishikawa's regression.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from pcs_sim.analysis.numeric import covariance, misfit, robust_sd, with_edges
from pcs_sim.values import Array, Curve, NotMeasurable, Value

LOWEST_SHARE = 0.04  # Of the highest diode current.
FEWEST_POINTS, WAVE_BLOCKS = 6, 10
C, A, RS, K, LEAK, L, TAU = range(7)  # LEAK is the error in the shunt current that was taken off.
# Loose enough for any cable and cell; they matter only when the sweep says nothing of L or τ.
CABLE_TIME_SD_S = 4e-5  # L over Rs: a longer string has more of both.
LIFETIME_SD_S = 1e-3
# Left free, the second diode can take the place of the first, at half of its slope.
K_SD_RATIO = 0.15
PRIORS = 4  # On K and all after it.
CORNER_SHARE = 0.3
MOST_MISFIT = 0.003
LIFETIMES_S = [2e-5, 1e-4, 3e-4, 7e-4, 1.5e-3, 3e-3]
# What the slope's error comes to when cells, temperatures and shunts differ along a string.
RS_MODEL_ERROR = 0.004
STORED_ERROR_PER_S = 30.0  # One lifetime describes the stored charge only roughly.


@dataclass(frozen=True)
class Branch:
    """Points to fit. With interval_s they are consecutive samples of a transient."""

    points: Curve
    surplus_a: Array  # Iph − I − V/Rsh.
    interval_s: float | None = None


@dataclass(frozen=True)
class Junction:
    offset_v: float
    diode_voltage_v: Value
    rs_ohm: Value
    k: float
    inductance_h: float
    lifetime_s: float
    misfit_ratio: float  # What the model misses beyond the noise, as a share of the diode voltage.

    @property
    def follows_the_curve(self) -> bool:
        return self.misfit_ratio < MOST_MISFIT and self.rs_ohm.sd < 0.1 * self.rs_ohm.value

    def steady(self, branch: Branch) -> tuple[Array, Array]:
        """Return the voltage and current that a slow sweep would have given at each sample."""
        points = branch.points
        if branch.interval_s is None:
            return points.voltage_v, points.current_a
        stored_a = branch.surplus_a - lagged(branch.surplus_a, branch.interval_s, self.lifetime_s)
        rate_a_s = np.gradient(points.current_a, branch.interval_s)
        voltage_v = points.voltage_v + self.inductance_h * rate_a_s - self.rs_ohm.value * stored_a
        return voltage_v, points.current_a + stored_a


def lagged(values: Array, interval_s: float, lifetime_s: float) -> Array:
    """Solve y + τ·dy/dt = values, exactly for values that are straight between samples."""
    if lifetime_s < 1e-6 * interval_s:
        return values
    ratio = interval_s / lifetime_s
    decay = math.exp(-ratio)
    behind = np.zeros(len(values))
    behind[1:] = (values[1:] - values[:-1]) * (-math.expm1(-ratio) / ratio)
    shift = 1
    while decay > 1e-7 and shift < len(values):  # The recursion, in doubling strides.
        behind[shift:] += decay * behind[:-shift]
        decay, shift = decay * decay, 2 * shift
    return values - behind


class _JunctionProblem:
    def __init__(self, branches: Sequence[Branch], lowest_a: float, leak_sd_a: float) -> None:
        self.branches = branches
        self.timed = any(branch.interval_s for branch in branches)
        self.lowest_a = lowest_a
        self._lagged_a: dict[float, Array] = {}

        def joined(name: str) -> Array:
            return np.concatenate([getattr(b.points, name) for b in branches])

        # Choosing points by their own noisy current would favour those that noise has raised.
        smooth_a = np.concatenate(
            [_smoothed(b.surplus_a) if b.interval_s else b.surplus_a for b in branches]
        )
        self.used = used = (smooth_a > lowest_a) & (
            np.concatenate([b.surplus_a for b in branches]) > lowest_a / 2
        )
        self.voltage_v, self.current_a = joined("voltage_v")[used], joined("current_a")[used]
        self.voltage_sd_v, self.current_sd_a = (
            joined("voltage_sd_v")[used],
            joined("current_sd_a")[used],
        )
        rates = [
            np.gradient(b.points.current_a, b.interval_s) if b.interval_s else 0 * b.surplus_a
            for b in branches
        ]
        self.rate_a_s = np.concatenate(
            [_quiet_rate(r, b) for r, b in zip(rates, branches, strict=True)]
        )[used]
        self.bends_a = [_bend_a(branch) for branch in branches]
        kinks = [
            bend_a / (b.interval_s or 1) for bend_a, b in zip(self.bends_a, branches, strict=True)
        ]
        self.kink_a_s = np.concatenate(kinks)[used]
        self.highest_a = max(float(branch.surplus_a.max()) for branch in branches)
        self.weight = np.ones(int(used.sum()))
        k_sd = K_SD_RATIO * math.sqrt(max(self.highest_a, 1e-12)) if self.timed else math.inf
        self.prior_sd = np.array([1.0, 1.0, 1.0, k_sd, max(leak_sd_a, 1e-9), 1.0, LIFETIME_SD_S])

    def diode_a(self, p: Array, nudge_s: float = 0.0) -> Array:
        lifetime_s = float(p[TAU]) + nudge_s
        if lifetime_s not in self._lagged_a:
            parts = [
                lagged(b.surplus_a, b.interval_s, lifetime_s) if b.interval_s else b.surplus_a
                for b in self.branches
            ]
            self._lagged_a[lifetime_s] = np.concatenate(parts)[self.used]
        return np.asarray(np.maximum(self._lagged_a[lifetime_s] - p[LEAK], self.lowest_a / 10))

    def reweigh(self, p: Array) -> None:
        slope_ohm = abs(p[A]) / self.diode_a(p) + abs(p[RS])
        self.prior_sd[L] = CABLE_TIME_SD_S * max(abs(p[RS]), 0.1 * abs(p[A]) / self.highest_a)
        # Samples do not show where in their interval a corner of the waveform lay. That spoils
        # the derivative there, and the stored charge for as long as the cells remember.
        slope_v = (abs(p[L]) + 2 * self.prior_sd[L]) * self.kink_a_s
        stored_a = np.concatenate(
            [
                lagged(bend_a, b.interval_s, 1.3 * p[TAU] + b.interval_s / 4)
                if b.interval_s
                else bend_a
                for bend_a, b in zip(self.bends_a, self.branches, strict=True)
            ]
        )[self.used]
        stored_v = CORNER_SHARE * stored_a * abs(p[A]) / self.diode_a(p)
        self.weight = 1 / np.sqrt(
            self.voltage_sd_v**2 + (slope_ohm * self.current_sd_a) ** 2 + slope_v**2 + stored_v**2
        )

    def residuals(self, p: Array) -> Array:
        root = (np.sqrt(p[K] ** 2 + 4 * self.diode_a(p)) - p[K]) / 2
        model_v = p[C] + 2 * p[A] * np.log(root) - p[RS] * self.current_a - p[L] * self.rate_a_s
        priors = p[K:] / self.prior_sd[K:]
        return np.concatenate([(model_v - self.voltage_v) * self.weight, priors])

    def jacobian(self, p: Array) -> Array:
        diode_a = self.diode_a(p)
        radical = np.sqrt(p[K] ** 2 + 4 * diode_a)
        root = (radical - p[K]) / 2
        nudge_s = 1e-7 + 1e-3 * p[TAU]
        per_s_a = (self.diode_a(p, nudge_s) - diode_a) / nudge_s
        per_a_v = 2 * p[A] / (root * radical)
        columns = np.zeros((7, len(root) + PRIORS))
        points = columns[:, :-PRIORS]
        points[C] = 1.0
        points[A] = 2 * np.log(root)
        points[RS] = -self.current_a
        points[K] = -2 * p[A] / radical
        points[LEAK] = -per_a_v
        points[L] = -self.rate_a_s
        points[TAU] = per_a_v * per_s_a
        points *= self.weight
        columns[K:, -PRIORS:] = np.diag(1 / self.prior_sd[K:])
        return columns.T


def _smoothed(values: Array) -> Array:
    return np.convolve(with_edges(values, 3), np.full(7, 1 / 7), "valid")


def _quiet_rate(rate_a_s: Array, branch: Branch) -> Array:
    """Noise in dI/dt would drag L towards zero, so smooth it wherever it is not a real edge."""
    if not branch.interval_s:
        return rate_a_s
    smooth = _smoothed(_smoothed(rate_a_s))
    is_edge = np.abs(rate_a_s - smooth) > 4 * branch.points.current_sd_a / branch.interval_s
    return np.where(is_edge, rate_a_s, smooth)


def _bend_a(branch: Branch) -> Array:
    """The second difference of the current, where it stands clear of the noise."""
    if not branch.interval_s:
        return np.zeros(len(branch.points))
    current_a = with_edges(branch.points.current_a, 1)
    return np.asarray(np.maximum(np.abs(np.diff(current_a, 2)) - 8 * branch.points.current_sd_a, 0))


def fit_junction(
    branches: Sequence[Branch], lowest_a: float, second_diode: bool, leak_sd_a: float = 0.0
) -> Junction:
    """Fit the points whose diode current is above lowest_a and above 4 % of the highest."""
    highest_a = max(float(branch.surplus_a.max()) for branch in branches)
    problem = _JunctionProblem(branches, max(lowest_a, LOWEST_SHARE * highest_a, 1e-12), leak_sd_a)
    if problem.used.sum() < (FEWEST_POINTS if second_diode else 4):
        raise NotMeasurable("too few points carry current through the diodes")
    first = problem
    if problem.timed and len(branches) > 1:  # The pulses are alike, so one will do for a start.
        first = _JunctionProblem(
            [max(branches, key=lambda b: b.surplus_a.max())], problem.lowest_a, leak_sd_a
        )
    p = _linear_start(first)
    first.reweigh(p)
    if not p[A] > 0:
        raise NotMeasurable("the steep part does not have the shape of a diode")
    free = [C, A, RS]
    if second_diode:
        free.append(K)
    if leak_sd_a > 0:
        free.append(LEAK)
    if problem.timed:
        free += [L, TAU]
    if len(free) > 3:
        p[K] = 0.02 * math.sqrt(highest_a) * second_diode
        p = _minimise(first, p, free)
        if problem.timed:
            problem.reweigh(p)
            # Where the model misses by more than the noise, the priors must not be drowned.
            problem.weight /= max(misfit(problem.residuals(p)[:-PRIORS], len(free)), 1.0)
            p = _minimise(problem, p, free)
    if not p[A] > 0:
        raise NotMeasurable("the steep part does not have the shape of a diode")
    scale = misfit(problem.residuals(p)[:-PRIORS], len(free))
    variance = covariance(problem.jacobian(p)[:, free])
    sd = scale * np.sqrt(np.abs(np.diag(variance)))
    return Junction(
        offset_v=float(p[C]),
        diode_voltage_v=Value(float(p[A]), float(sd[A])),
        rs_ohm=Value(
            float(p[RS]),
            math.hypot(sd[RS], RS_MODEL_ERROR * p[RS], STORED_ERROR_PER_S * p[TAU] * p[RS]),
        ),
        k=float(p[K]),
        inductance_h=float(p[L]),
        lifetime_s=float(p[TAU]),
        misfit_ratio=_waves_v(problem, p) / float(p[A]),
    )


def _waves_v(problem: _JunctionProblem, p: Array) -> float:
    """The size of the residuals' slow waves along the curve."""
    order = np.argsort(problem.diode_a(p))
    off_v = (problem.residuals(p)[:-PRIORS] / problem.weight)[order]
    size = len(off_v) // WAVE_BLOCKS
    if size < 4:
        return 0.0
    blocks_v = np.median(off_v[: size * WAVE_BLOCKS].reshape(WAVE_BLOCKS, size), axis=1)
    return math.sqrt(
        max(float(np.mean(blocks_v**2)) - 2 * robust_sd(np.diff(off_v)) ** 2 / size, 0)
    )


def _linear_start(problem: _JunctionProblem) -> Array:
    """With one diode and τ given, the model is linear."""

    def solved(lifetime_s: float, second_diode: bool) -> tuple[float, Array]:
        p = np.zeros(7)
        p[TAU] = lifetime_s
        diode_a = problem.diode_a(p)
        columns = {C: np.ones(len(diode_a)), A: np.log(diode_a), RS: -problem.current_a}
        columns |= {L: -problem.rate_a_s} if problem.timed else {}
        columns |= {K: diode_a**-0.5} if second_diode else {}
        design = np.array(list(columns.values())).T
        weighted = design * problem.weight[:, None]
        p[list(columns)] = covariance(weighted) @ (problem.voltage_v * problem.weight @ weighted)
        return float(np.abs(design @ p[list(columns)] - problem.voltage_v).mean()), p

    def best(lifetimes_s: Sequence[float]) -> Array:
        if not problem.timed:
            return solved(0.0, False)[1]
        # Without a first-order term for the second diode, a long τ would stand in for it.
        return solved(min(lifetimes_s, key=lambda tau_s: solved(tau_s, True)[0]), False)[1]

    # The misfit has more than one dip in τ, so take the best of a coarse series.
    problem.reweigh(best(LIFETIMES_S[1::2]))
    return best(LIFETIMES_S)


def _minimise(problem: _JunctionProblem, start: Array, free: list[int]) -> Array:
    def full(x: Array) -> Array:
        p = start.copy()
        p[free] = x
        return p

    # L may come out a little negative: a skew between the two channels looks just like it.
    lower = np.array([-np.inf, -np.inf, -np.inf, 0.0, -np.inf, -problem.prior_sd[L], 0.0])
    start = np.maximum(start, lower)
    solution = least_squares(
        lambda x: problem.residuals(full(x)),
        start[free],
        lambda x: problem.jacobian(full(x))[:, free],
        bounds=(lower[free], np.inf),
        method="dogbox",
        x_scale="jac",
        ftol=1e-4,
        max_nfev=40,
    )
    return full(solution.x)
