"""The value types that every layer shares: recordings, measurements, judgements and the site.

They hold no logic beyond their own arithmetic, and they are what the store keeps.
"""

from pcs_sim.values.judgement import (
    Baseline,
    Corrections,
    Dated,
    Finding,
    Gauge,
    Judgement,
    Trend,
    Urgency,
    Verdict,
)
from pcs_sim.values.measurement import (
    HIDE_RS,
    OPEN_JOINT_CLUSTERS,
    Blocked,
    Bypass,
    Fit,
    Kind,
    Light,
    Measurement,
    Profile,
    Step,
    Value,
    resistance_ohm,
)
from pcs_sim.values.recording import (
    Array,
    Curve,
    Floors,
    Mask,
    Method,
    NotMeasurable,
    Recording,
    Segment,
    StringInfo,
    Sweep,
)
from pcs_sim.values.site import Site, SiteString

__all__ = [
    "HIDE_RS",
    "OPEN_JOINT_CLUSTERS",
    "Array",
    "Baseline",
    "Blocked",
    "Bypass",
    "Corrections",
    "Curve",
    "Dated",
    "Finding",
    "Fit",
    "Floors",
    "Gauge",
    "Judgement",
    "Kind",
    "Light",
    "Mask",
    "Measurement",
    "Method",
    "NotMeasurable",
    "Profile",
    "Recording",
    "Segment",
    "Site",
    "SiteString",
    "Step",
    "StringInfo",
    "Sweep",
    "Trend",
    "Urgency",
    "Value",
    "Verdict",
    "resistance_ohm",
]
