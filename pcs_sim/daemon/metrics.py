"""Prometheus metrics, read from the store at each scrape."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from pcs_sim.control import State
from pcs_sim.daemon.live import Live
from pcs_sim.diagnoser import overdue, public_result
from pcs_sim.store import Store, StoreError
from pcs_sim.values import Verdict

FIGURES = {
    "rs_ohm": ("series_resistance_ohms", "Series resistance."),
    "rsh_ohm": ("shunt_resistance_ohms", "Shunt resistance."),
    "voc_v": ("open_circuit_volts", "Voc in the light of the diagnosis."),
    "pmp_stc_w": ("stc_power_watts", "Maximum power, extrapolated to STC."),
    "power_loss_w": ("power_loss_watts", "What the findings cost at STC."),
}


class _SiteCollector(Collector):
    def __init__(self, folder: Path, live: Live) -> None:
        self._folder, self._live = folder, live

    def collect(self) -> Iterator[GaugeMetricFamily]:
        live = self._live
        build = GaugeMetricFamily("pcs_sim_build_info", "The version.", labels=["version"])
        build.add_metric([version("pcs-sim")], 1)
        state = GaugeMetricFamily("pcs_sim_state", "The controller's state.", labels=["state"])
        for name in State:
            state.add_metric([name], name == live.state)
        try:
            with Store(self._folder) as store:
                strings = list(self._strings(store))
            usable = live.trouble is None
        except StoreError:
            strings, usable = [], False
        yield from (build, state, *strings)
        yield GaugeMetricFamily("pcs_sim_fault_latched", "Generation is stopped.", bool(live.fault))
        yield GaugeMetricFamily("pcs_sim_store_usable", "Results can be kept.", usable)

    def _strings(self, store: Store) -> Iterator[GaugeMetricFamily]:
        def family(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"pcs_sim_string_{name}", text, labels=["string", *labels])

        site, late = store.site, overdue(store, self._live.now_s)
        figures = {key: family(*words) for key, words in FIGURES.items()}
        verdicts = family("verdict", "The latest verdict.", "verdict")
        times = family("last_diagnosis_timestamp_seconds", "When it was last measured.")
        lateness = family("overdue", "No verdict has come in time.")
        for string in site.strings:
            lateness.add_metric([string.name], string.name in late)
        for stored in store.latest():
            result = public_result(site, stored)
            times.add_metric([result.string], stored.turn.unix_time_s)
            for verdict in Verdict:
                verdicts.add_metric([result.string, verdict], verdict is result.verdict)
            for key, metric in figures.items():
                if (value := getattr(result, key)) is not None:
                    metric.add_metric([result.string], value)
        yield from (*figures.values(), verdicts, times, lateness)


def scrape(folder: Path, live: Live) -> bytes:
    registry = CollectorRegistry()
    registry.register(_SiteCollector(folder, live))
    return generate_latest(registry)
