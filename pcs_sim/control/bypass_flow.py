"""The source alone, reversed, drives current through the bypass diodes [0070]."""

from hal import Capture, Interlock, Position, Ramp, Sense
from pcs_sim.control.moves import connect, release, request
from pcs_sim.control.settings import ChannelSettings

CURRENT_RATIO = 0.4  # Of Isc: far above the dusk's photocurrent, and easy on the diodes.
# A sound diode needs half a volt. One that is open leaves a few volts across a whole cluster.
PER_DIODE_V = 0.9
CABLE_V = 4.0
DURATION_S = 0.05
SAMPLES = 400


def trace_bypass(hardware: Interlock, channel: int, string: ChannelSettings) -> Capture:
    """The ramp rises from zero under a current limit, so it needs no probing."""
    limits = hardware.limits
    top_v = min(PER_DIODE_V * string.bypass_diodes + CABLE_V, limits.source_max_v)
    limit_a = min(CURRENT_RATIO * string.isc_a, limits.source_max_a)
    duration_s = min(DURATION_S, limits.source_max_j / (top_v * limit_a))
    hardware.set_sw1(Sense.STRING)
    connect(hardware, channel, Position.REVERSE)
    capture = hardware.pulse(
        Ramp(0.0, top_v, duration_s, limit_a), request(hardware, duration_s, SAMPLES)
    )
    release(hardware, channel)
    return capture
