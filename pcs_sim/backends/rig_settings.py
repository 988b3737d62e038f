"""What the rig's firmware is told about the configuration."""

import math
from dataclasses import asdict
from typing import Any

from pcs_sim.config import Config, control_settings, safety_limits

FUSE_RATIO = 1.55  # Of Isc: just under a module's usual fuse, and above any pulse of ours.
ONLY_FOR_THE_HOST = ("discharge_ohm", "strings", "names")


def rig_settings(config: Config) -> dict[str, Any]:
    """The firmware's rig.json."""
    rig, source, limits = config.rig, config.source, safety_limits(config)
    ratings_a = [channel.isc_a for channel in control_settings(config).channels]
    twilight_a = 1.5 * config.schedule.threshold_ratio * sum(ratings_a)
    current_a = rig.current_full_scale_a or 2 * max(source.max_current_a, *ratings_a)
    return {
        **{k: v for k, v in asdict(limits).items() if k not in ONLY_FOR_THE_HOST},
        "channels": len(config.strings),
        "has_reverse": config.flows.bypass_test,
        "rest": rig.rest,
        "normally_closed": rig.normally_closed,
        "thermometer": rig.thermometer,
        "settle_ms": math.ceil(1000 * rig.settle_s),
        "source_kind": source.kind,
        "trip_current_a": min(1.25 * max(source.max_current_a, *ratings_a), 0.98 * current_a),
        "fuse_a": [FUSE_RATIO * rating_a for rating_a in ratings_a],
        "inverter_idle_a": min(0.8 * limits.breaking_current_a, twilight_a),
        "voltage_full_scale_v": rig.voltage_full_scale_v or 1.2 * limits.max_voltage_v,
        "current_full_scale_a": current_a,
        "array_full_scale_a": rig.array_full_scale_a or max(2 * sum(ratings_a), current_a),
    }
