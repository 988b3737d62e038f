"""Charts as plain data for the SVG template. Each series has its own dash or mark."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from pcs_sim.values import Array

WIDTH, HEIGHT = 340, 220
LEFT, RIGHT, TOP, BOTTOM = 48, 330, 8, 184
MOST_POINTS = 160
Style = Literal["charge", "drive", "fit", "baseline", "limit", "line", "error"]
DOTTED: tuple[Style, ...] = ("charge", "drive")


@dataclass(frozen=True)
class Series:
    label: str
    style: Style
    x: Array
    y: Array
    sd: Array | None = None  # Drawn as bars of two standard uncertainties.


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    paths: list[tuple[Style, str]]
    legend: list[tuple[Style, str]]


def _ticks(low: float, high: float, is_time: bool) -> list[tuple[float, str]]:
    if is_time:
        form = "%Y-%m-%d" if high - low > 3 * 86400 else "%d %b %H:%M"
        times = (low + share * (high - low) for share in (0.15, 0.5, 0.85))
        return [(t, datetime.fromtimestamp(t, UTC).strftime(form)) for t in times]
    rough = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(m for m in (1, 2, 5, 10) if m * power >= rough)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(k * step, f"{k * step:.6g}") for k in counts]


def _span(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    pad = 0.04 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
    return low - pad, high + pad


def chart(
    title: str,
    labels: tuple[str, str],
    series: Sequence[Series],
    y_range: tuple[float, float] | None = None,
    is_time: bool = False,
) -> Chart | None:
    shown = []
    for one in series:
        keep = np.isfinite(one.x) & np.isfinite(one.y)
        if y_range:
            keep &= (one.y >= y_range[0]) & (one.y <= y_range[1])
        if keep.any():
            sd = None if one.sd is None else one.sd[keep]
            shown.append(Series(one.label, one.style, one.x[keep], one.y[keep], sd))
    if not shown:
        return None
    x_low, x_high = _span(np.concatenate([s.x for s in shown]))
    if is_time and np.ptp(np.concatenate([s.x for s in shown])) < 60:  # One evening alone.
        x_low, x_high = float(shown[0].x[0]) - 2 * 86400, float(shown[0].x[0]) + 2 * 86400
    reach = [s.y + k * 2 * (0 if s.sd is None else s.sd) for s in shown for k in (-1, 1)]
    y_low, y_high = _span(np.concatenate(reach))

    def across(x: Array) -> Array:
        return LEFT + (x - x_low) / (x_high - x_low) * (RIGHT - LEFT)

    def up(y: Array) -> Array:
        return BOTTOM - (y - y_low) / (y_high - y_low) * (BOTTOM - TOP)

    paths: list[tuple[Style, str]] = []
    for one in shown:
        if one.sd is not None:
            ends = zip(across(one.x), up(one.y - 2 * one.sd), up(one.y + 2 * one.sd), strict=True)
            paths.append(("error", "".join(f"M{x:.0f} {a:.0f}V{b:.0f}" for x, a, b in ends)))
        paths.append((one.style, _path(across(one.x), up(one.y), one.style in DOTTED)))
    return Chart(
        title,
        *labels,
        [(round(float(across(np.array(v))), 1), t) for v, t in _ticks(x_low, x_high, is_time)],
        [(round(float(up(np.array(v))), 1), t) for v, t in _ticks(y_low, y_high, False)],
        paths,
        [(s.style, s.label) for s in shown if s.label],
    )


def _path(x: Array, y: Array, dotted: bool) -> str:
    """Keep a point only where the pen has moved far enough to show, so that files stay small."""
    travelled = np.concatenate([[0], np.cumsum(np.hypot(np.diff(x), np.diff(y)))])
    gap = max(5.0 if dotted else 3.0, float(travelled[-1]) / MOST_POINTS)
    kept = np.union1d(np.unique(travelled // gap, return_index=True)[1], [len(x) - 1])
    points = [f"{x[k]:.1f} {y[k]:.1f}" for k in kept]
    if dotted:
        return "".join(f"M{point}h0" for point in points)
    return "M" + "L".join(points) + ("h4" if len(points) == 1 else "")
