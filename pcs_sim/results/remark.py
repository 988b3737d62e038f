"""What one curve shows by itself, where there is nothing to compare it with."""

from pcs_sim.values import Floors, Measurement

DEEP_RATIO = Floors().step_depth_ratio  # At low sun a sound module shows shallower steps too.
LEAST_FILL_FACTOR = 0.55  # Sound thin films come down to about this.


def remark_on(now: Measurement) -> str | None:
    if now.steps and now.step_depth_ratio >= DEEP_RATIO:
        what = f"a deep step ({now.step_depth_ratio:.0%} of Isc)"
        if len(now.steps) > 1:
            what = f"{len(now.steps)} steps, {now.step_depth_ratio:.0%} of Isc deep in all"
        return (
            f"The curve has {what}. That is shade or mismatch: some cells give less current than "
            "the rest."
        )
    # At dusk the shunt alone brings a sound string's fill factor down.
    if now.light is None and now.pmp_w and now.isc_a and now.voc_v:
        fill_factor = now.pmp_w / (now.isc_a * now.voc_v)
        if fill_factor < LEAST_FILL_FACTOR:
            return (
                f"The curve's fill factor is only {fill_factor:.0%}. Unless the light was dim, "
                "that is a high series resistance, a leak or uneven cells."
            )
    return None
