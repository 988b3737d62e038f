"""Sweeps through the emulated instruments, held against what the simulated module really has."""

import tempfile
from pathlib import Path

import numpy as np

from hal.instrument_gate import InstrumentGate, Ratings
from pcs_sim import sweep
from pcs_sim.backends.instrument_emulators import make_device
from pcs_sim.backends.instruments import InstrumentName, instrument_on
from pcs_sim.batch import string_of
from pcs_sim.values import Recording
from tests.support.virtual_port import VirtualPort
from tools.printing import table

SMALL = "isc=5.5,voc=22.3,imp=5.1,vmp=18,cells=36"
LARGE = "isc=9,voc=38,imp=8.45,vmp=31,cells=60"
CELL = "isc=9,voc=0.635,imp=8.45,vmp=0.52,cells=1"
SMALL_CELL = "isc=0.9,voc=0.62,imp=0.84,vmp=0.5,cells=1"
MODULES = 10
LEADS_OHM, ADDED_OHM = 0.05, 0.1
REST_S = 120.0
CASES = (
    ("riden", "RD6012", SMALL),
    ("riden", "RD6006P", SMALL),
    ("riden", "RD6018", LARGE),
    ("korad", "KA3005P", SMALL),
    ("korad", "PS3005D", SMALL),
    ("korad", "KA6003P", LARGE),
    ("scpi-supply", "DP711", SMALL),
    ("scpi-supply", "DP712", LARGE),
    ("scpi-supply", "DP832", SMALL),
    ("scpi-supply", "E3634A", LARGE),
    ("keithley-2400", "2400", SMALL),
    ("keithley-2400", "2400", LARGE),
    ("keithley-2400", "2400", CELL),
    ("keithley-2400", "2400", SMALL_CELL),
    ("iv-swinger", "IVS2", SMALL),
    ("iv-swinger", "IVS2", LARGE),
)


class Bench:
    """An emulated instrument on a module, in simulated time."""

    def __init__(self, instrument, module=SMALL, **options):
        self.name, self.info = InstrumentName(instrument), string_of(module, 1)
        self.device = make_device(self.name, self.info, **options)
        self.module, self.port = self.device.module, VirtualPort(self.device)
        self.seconds = 0.0

    def gate(self, leads_ohm=0.0):
        ratings = Ratings(self.info.isc_stc_a, self.info.voc_stc_v, leads_ohm)
        return InstrumentGate(instrument_on(self.port, self.name), ratings)

    def recording(self, leads_ohm=0.0):
        started_s = self.device.time_s
        with self.gate(leads_ohm) as gate:
            legs = sweep.take_points(gate, lambda *_: None)
        self.seconds = self.device.time_s - started_s
        curve, notes = sweep.corrected(legs, self.info, leads_ohm, gate.model)
        return Recording("module", (curve,), self.info, notes=notes)

    @property
    def true_rs_ohm(self):
        return float(self.module.circuit().cells.rs_ohm.sum()) + self.module.added_ohm

    @property
    def true_rsh_ohm(self):
        return float(self.module.circuit().cells.rsh_ohm.sum())


def judged(*recordings):
    """Each one's result in a new store, where the first that is sound is the baseline."""
    info, setup = recordings[0].info, sweep.Equipment("emulator", 0.0, False)
    with (
        tempfile.TemporaryDirectory() as folder,
        sweep.open_bench(Path(folder), "module", info, True) as store,
    ):
        return [
            sweep.judge_sweep(store, recording, setup, 1.8e9 + REST_S * k)
            for k, recording in enumerate(recordings)
        ]


def _spread(errors):
    known = [error for error in errors if error is not None]
    if not known:
        return "not given" * bool(errors)
    missing = f" ({len(known)} given)" * (len(known) < len(errors))
    return f"{min(known):+.1%} to {max(known):+.1%}{missing}"


def _error(found, true):
    return None if found is None else found / true - 1


def _row(instrument, model, module, seeds):
    rs, rsh, sizes, alarms, seconds = [], [], [], 0, []
    leads_ohm = 0.0 if instrument == "keithley-2400" else LEADS_OHM  # Four wires see no leads.
    for seed in seeds:
        bench = Bench(instrument, module, model=model, lead_ohm=LEADS_OHM, seed=seed)
        baseline, true_rs_ohm = bench.recording(leads_ohm), bench.true_rs_ohm
        seconds.append(bench.seconds)
        bench.port.sleep(REST_S)
        bench.module.temperature_c += np.random.default_rng(seed).uniform(-3, 3)
        first, again = judged(baseline, bench.recording(leads_ohm))
        rs.append(_error(first.rs_ohm, true_rs_ohm))
        rsh.append(_error(first.rsh_ohm, bench.true_rsh_ohm))
        alarms += sum(result.verdict != "healthy" for result in (first, again))
        if module == SMALL and first.rs_ohm:
            bench.port.sleep(REST_S)
            bench.module.added_ohm = ADDED_OHM
            found = judged(baseline, bench.recording(leads_ohm))[1].findings
            is_named = found and found[0].kind == "series_resistance"
            sizes.append(_error(found[0].size, ADDED_OHM) if is_named else None)
    return (
        f"`{instrument}` {model}",
        f"{bench.info.cells}, {bench.info.isc_stc_a:g} A",
        *map(_spread, (rs, rsh, sizes)),
        f"{alarms} of {2 * len(seeds)}",
        f"{max(seconds):.0f} s",
    )


def print_instruments(first_seed=2000):
    seeds = range(first_seed, first_seed + MODULES)
    table(
        ("Instrument", "Cells, Isc", "Rs", "Rsh", "Size of 0.1 Ω", "False alarms", "Time"),
        (_row(*case, seeds) for case in CASES),
    )


if __name__ == "__main__":
    print_instruments()
