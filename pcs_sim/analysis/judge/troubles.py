"""Everything that moves a sound array's readings, and by how much. docs/diagnosis.md explains.

Each trouble is a Gaussian unknown that moves one part of the state. Its scope says which turns
share one value of it: that is how a thermometer, neighbours and more evenings help by themselves.
"""

from typing import Literal, NamedTuple

Scope = Literal["site", "string", "evening", "facing", "turn"]


class Trouble(NamedTuple):
    scope: Scope
    part: str  # A field of State.
    sd: float
    times: str = "one"  # A key of model._factors, for a trouble that only some turns have.


TROUBLES = (
    # What the string is like. These are wide, since a baseline may itself hold a small fault.
    Trouble("string", "voltage", 0.2),
    Trouble("string", "log_slope", 0.15),
    Trouble("string", "log_k", 0.7),
    Trouble("string", "rs", 0.6),
    Trouble("string", "log_leak", 1.0),
    Trouble("string", "tilt", 0.02),
    Trouble("string", "rounding", 0.0005),
    Trouble("string", "light", 0.15),
    # How it follows temperature and light.
    Trouble("site", "log_gap", 0.015),
    Trouble("site", "log_gap", 0.12, "cells_guessed"),
    Trouble("string", "log_gap", 0.002),
    Trouble("site", "rs_per_k", 0.0012),
    Trouble("string", "rs_per_k", 0.0002),
    Trouble("site", "leak_per_k", 0.0035),
    Trouble("site", "k_per_k", 0.002),
    Trouble("site", "log_leak", 0.35, "log_light"),
    Trouble("string", "rs", 0.1, "suns"),
    # Ageing: its pace, and how it divides among the parts.
    Trouble("site", "years", 0.4, "years"),
    Trouble("site", "years", 2.5, "undated"),
    Trouble("string", "years", 0.17, "years"),
    Trouble("string", "years", 0.4, "undated"),
    Trouble("site", "log_k", 0.006, "years"),
    Trouble("site", "rs", 0.002, "years"),
    Trouble("site", "log_leak", 0.008, "years"),
    Trouble("string", "log_k", 0.002, "years"),
    Trouble("string", "rs", 0.001, "years"),
    Trouble("string", "log_leak", 0.004, "years"),
    # The evening's weather and sensors.
    Trouble("evening", "air_k", 14.0),
    Trouble("evening", "misreading_k", 1.5),
    Trouble("evening", "gain", 0.0015),
    Trouble("evening", "gain", 0.003, "flows"),  # An inverter drifts more than an instrument.
    Trouble("evening", "rs", 0.005),
    Trouble("facing", "light", 3.0),
    # Uneven warmth and light, anew in each turn.
    Trouble("turn", "warmth_k", 1.55),
    Trouble("turn", "light", 0.05),
    Trouble("turn", "tilt", 0.013),
    Trouble("turn", "shift", 0.004),
    Trouble("turn", "rounding", 0.0003),
    Trouble("turn", "rs", 0.005),
    Trouble("turn", "tilt", 0.06, "steps"),
    Trouble("turn", "shift", 0.3, "steps"),
    Trouble("turn", "rs", 0.04, "steps"),
    # A lone curve has no second look at the light, and by day a cell is not as warm as its back.
    Trouble("turn", "shift", 0.008, "lone"),
    Trouble("turn", "rs", 0.006, "lone"),
    Trouble("turn", "rs", 0.05, "suns"),
    Trouble("turn", "warmth_k", 3.0, "suns"),
    # A data sheet is a baseline that is known only roughly, and the same for modules alike.
    Trouble("evening", "voltage", 0.02, "datasheet"),
    Trouble("evening", "rs", 0.2, "datasheet"),
    Trouble("turn", "voltage", 0.008, "datasheet"),
    Trouble("turn", "rs", 0.1, "datasheet"),
    Trouble("turn", "log_leak", 0.3, "datasheet"),
)

# No lumped model follows a real curve exactly. What it misses is a smooth wave in ln(Iph − I),
# partly the string's own and partly the turn's. Sizes are shares of the voltage.
WAVE_LENGTH = 1.0
STRING_WAVE, TURN_WAVE, POINT_MISFIT = 0.002, 0.0003, 0.0002
# The light may flicker during a lone curve, and steps leave each cell's Iph in doubt. These are
# shares of Iph and of the steps' depth, and they reach the voltage through nNkT/q.
FLICKER, STEP_WAVE, SLOPE_SHARE = 0.01, 0.12, 0.05
# A source meter's faint dark curve is shaped by each cell's own leak: this share of the string's.
DARK_LEAK = 0.6
# The charge that cells store bends a pulse's curve: this share of the voltage for each second of
# their lifetime. It is taken out beforehand, except where a heavy leak spoils the fit.
STORED_WAVE_PER_S = 3.0
