"""How soon a finding should be seen to, from its hazard and its cost."""

from pcs_sim.values import Finding, Kind, Urgency

# These can start a fire, or leave live ends open, whatever they cost.
DANGEROUS = (Kind.OPEN_CIRCUIT, Kind.REVERSED_POLARITY)
# These make heat in one place, or take a protection away.
HAZARDOUS = (
    Kind.SERIES_RESISTANCE,
    Kind.OPEN_CLUSTER,
    Kind.BYPASS_SHORT,
    Kind.BYPASS_LEAK,
    Kind.BYPASS_OPEN,
)
HOT_JOINT_W = 20.0  # In one connector, this melts its housing.
COSTLY_RATIO, WORTH_A_VISIT_RATIO = 0.1, 0.01  # Of the string's power.


def urgency_of(finding: Finding) -> Urgency:
    kind, ratio = finding.kind, finding.power_loss_ratio
    if kind in DANGEROUS:
        return Urgency.NOW
    if finding.may_be_cover:
        return Urgency.WATCH
    is_hot = kind is Kind.SERIES_RESISTANCE and (finding.power_loss_w or 0.0) >= HOT_JOINT_W
    is_hot = is_hot or kind is Kind.OPEN_CLUSTER
    # Shade at dusk may be gone by day, so what it would cost is never a reason to hurry.
    is_costly = (ratio or 0.0) >= COSTLY_RATIO and kind not in (Kind.MISMATCH, Kind.LOW_CURRENT)
    if (is_hot or is_costly) and finding.confidence != "possible":
        return Urgency.NOW
    if kind in HAZARDOUS or ratio is None or ratio >= WORTH_A_VISIT_RATIO:
        return Urgency.NEXT_VISIT
    return Urgency.WATCH
