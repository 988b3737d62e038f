"""The value types that every layer shares: recordings, measurements, judgements and the site.

They hold no logic beyond their own arithmetic, and they are what the store keeps.
"""

from pcs_sim.values.measurement import (
    Baseline,
    Bypass,
    Finding,
    Fit,
    Gauge,
    Judgement,
    Kind,
    Light,
    Measurement,
    Profile,
    Step,
    Trend,
    Urgency,
    Value,
    Verdict,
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
    "Array",
    "Baseline",
    "Bypass",
    "Curve",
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
