"""Curves and evenings from textbook equations, made without the simulator's code."""

import numpy as np
from pvlib.pvsystem import i_from_v, v_from_i
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from pcs_sim.values.recording import Recording, StringInfo, Sweep

THERMAL_V = 8.617333e-5 * 298.15
MODULE = {
    "photocurrent": 9.0,
    "saturation_current": 3e-10,
    "resistance_series": 0.35,
    "resistance_shunt": 400.0,
    "nNsVth": 1.03 * 60 * THERMAL_V,
}


def single_diode(points=100, past_voc=1.0, noise_a=0.0, seed=0, **changes):
    parameters = {**MODULE, **changes}
    voltage_v = np.linspace(0, past_voc * v_from_i(0.0, **parameters), points)
    noise = noise_a * np.random.default_rng(seed).standard_normal(points)
    return voltage_v, i_from_v(voltage_v, **parameters) + noise


def stepped(lights, points, noise_a=0.0, seed=0):
    """A module of as many bypassed clusters as there are lights."""
    share, current_a = 1 / len(lights), np.linspace(0, 9 * max(lights), 20000)
    voltage_v = sum(
        np.maximum(
            v_from_i(
                current_a, 9 * light, 3e-10, 0.35 * share, 3000 * share, MODULE["nNsVth"] * share
            ),
            -0.4,
        )
        for light in lights
    )
    grid_v = np.linspace(0, voltage_v[0], points)
    noise = noise_a * np.random.default_rng(seed).standard_normal(points)
    return grid_v, np.interp(-grid_v, -voltage_v, current_a) + noise


def write_curve(path, voltage_v, current_a, **facts):
    head = "".join(f"# {key}: {value}\n" for key, value in facts.items())
    rows = "".join(f"{v:.6f},{i:.6f}\n" for v, i in zip(voltage_v, current_a, strict=True))
    path.write_text(f"{head}voltage_v,current_a\n{rows}")
    return path


def evening(
    fade_per_min=0.2,
    rsh_ohm=20000.0,
    rs_ohm=3.5,
    second_look=True,
    light=None,
    seed=0,
    pulse=lambda t: 90 * (1 - t / 0.1),
):
    """One string of 600 single-diode cells and 2 mF, with offsets and noise on both sensors."""
    rng, a_v, i0_a = np.random.default_rng(seed), 600 * THERMAL_V, 2e-10

    def iph_a(t):
        return 0.25 * np.exp(-fade_per_min * t / 60) * (light(t) if light else 1)

    def current_a(t, v):
        return i_from_v(v, iph_a(t), i0_a, rs_ohm, rsh_ohm, a_v)

    def sweep(segment, start_s, duration_s, count, start_v, source=lambda t: 0.0):
        time_s = start_s + np.linspace(0, duration_s, count)
        one_way = (lambda i: np.minimum(i, 0)) if segment == "voltage" else (lambda i: i)
        solved = solve_ivp(
            lambda t, v: one_way(current_a(t, v + source(t - start_s))) / 2e-3,
            (time_s[0], time_s[-1]),
            [start_v],
            t_eval=time_s,
            rtol=1e-7,
            max_step=duration_s / 40,
        )
        voltage_v = solved.y[0] + source(time_s - start_s)
        if segment == "voltage":
            voltage_v = np.maximum(voltage_v, start_v)
        return sensed(segment, time_s, voltage_v, current_a(time_s, voltage_v))

    def sensed(segment, time_s, voltage_v, amps):
        noise = rng.standard_normal((2, len(time_s)))
        return Sweep(
            segment, voltage_v + 0.1 + 0.03 * noise[0], amps + 0.01 + 0.001 * noise[1], time_s
        )

    voc_v = brentq(lambda v: current_a(0.3, v), 100, 400)
    sweeps = [
        sensed("zero", np.arange(200) / 1000, 0.0, 0.0),
        sweep("voltage", 0.3, 0.1, 1500, voc_v, pulse),
        sweep("current", 3.0, 4.2, 2000, 0.0),
        *([sweep("current", 10.0, 0.45, 500, 0.0)] if second_look else []),
    ]
    return Recording("1", tuple(sweeps), StringInfo(cells=600, module_temperature_c=25.0))
