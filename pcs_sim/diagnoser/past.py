"""What a string's earlier evenings say about how hard it may be driven."""

from hal.diode_guard import RS_PER_K
from pcs_sim.control import Past
from pcs_sim.store import Store, StoredResult
from pcs_sim.values import Kind, Site, Verdict

WARM_DUSK_C = 30.0  # Taken where the temperature is not known, since it gives the least Rs.


def past_of(store: Store, site: Site, string: str) -> Past:
    last = store.last_conclusive(string)
    if last is None:
        return Past()
    sound = [stored for k in store.baseline_ids(string) if (stored := store.result(k))]
    # A baseline that was taken at few amps is outdone by a later evening that agrees with it.
    if sound and last.judgement.verdict is Verdict.HEALTHY:
        sound.append(last)
    return Past(
        sound_rs_ohm=_least_rs_ohm(sound),
        has_open_cluster=any(f.kind is Kind.OPEN_CLUSTER for f in last.judgement.findings),
    )


def _least_rs_ohm(turns: list[StoredResult]) -> float:
    """At 25 °C, and one standard uncertainty below the surest of these turns."""
    measured = [(rs, turn) for turn in turns if (rs := turn.measurement.rs_ohm)]
    if not measured:
        return 0.0
    rs_ohm, turn = min(measured, key=lambda pair: pair[0].sd)
    cells_c = turn.judgement.temperature_c
    warming_k = (WARM_DUSK_C if cells_c is None else cells_c) - 25
    return (rs_ohm.value - rs_ohm.sd) / (1 + RS_PER_K * warming_k)
