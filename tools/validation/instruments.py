"""Sweeps through the emulated instruments, held against what the simulated module really has."""

import tempfile
from pathlib import Path

import numpy as np

from drivers.instruments.emulators.ports import VirtualPort
from hal.instrument_gate import InstrumentGate, Ratings
from pcs_sim import sweep
from pcs_sim.backends.instrument_emulators import make_device
from pcs_sim.backends.instruments import InstrumentName, instrument_on
from pcs_sim.batch import string_of
from pcs_sim.values import Recording
from tools.printing import table

SMALL = "isc=5.5,voc=22.3,imp=5.1,vmp=18,cells=36"
LARGE = "isc=9,voc=38,imp=8.45,vmp=31,cells=60"
CELL = "isc=9,voc=0.635,imp=8.45,vmp=0.52,cells=1"
SMALL_CELL = "isc=0.9,voc=0.62,imp=0.84,vmp=0.5,cells=1"
LEADS_OHM = 0.05
REST_S = 120.0
CASES = (
    ("riden", "RD6012", SMALL),
    ("riden", "RD6006P", SMALL),
    ("riden", "RD6018", LARGE),
    ("korad", "KA3005P", SMALL),
    ("korad", "PS3005D", SMALL),
    ("korad", "KA6003P", LARGE),
    ("scpi-supply", "DP711", SMALL),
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
        curve, notes = sweep.corrected(legs, self.info, leads_ohm, gate.model.step_v)
        return Recording("module", (curve,), self.info, notes=notes)

    def judged(self, folder, leads_ohm=0.0):
        recording = self.recording(leads_ohm)
        self.port.sleep(REST_S)
        with sweep.open_bench(folder, "module", self.info, True) as store:
            setup = sweep.Setup(self.device.model, leads_ohm, False)
            return sweep.judge_sweep(store, recording, setup, 1.8e9 + self.device.time_s)

    @property
    def true_rs_ohm(self):
        return float(self.module.circuit().cells.rs_ohm.sum()) + self.module.added_ohm

    @property
    def true_rsh_ohm(self):
        return float(self.module.circuit().cells.rsh_ohm.sum())


def _worst(errors):
    known = [error for error in errors if error is not None]
    if not known:
        return "not given"
    missing = f" ({len(known)} given)" * (len(known) < len(errors))
    return f"{min(known):+.1%} to {max(known):+.1%}{missing}"


def _error(found, true):
    return None if found is None else found / true - 1


def main(seeds=10):
    rows = []
    for instrument, model, module in CASES:
        rs, rsh, sizes, alarms, seconds = [], [], [], 0, []
        leads_ohm = 0.0 if instrument == "keithley-2400" else LEADS_OHM
        for seed in range(seeds):
            bench = Bench(instrument, module, model=model, lead_ohm=LEADS_OHM, seed=seed)
            with tempfile.TemporaryDirectory() as folder:
                first = bench.judged(Path(folder), leads_ohm)
                rs.append(_error(first.rs_ohm, bench.true_rs_ohm))
                rsh.append(_error(first.rsh_ohm, bench.true_rsh_ohm))
                seconds.append(bench.seconds)
                bench.module.temperature_c += np.random.default_rng(seed).uniform(-3, 3)
                again = bench.judged(Path(folder), leads_ohm)
                alarms += sum(r.verdict not in ("healthy", "measured") for r in (first, again))
                if module == SMALL and first.rs_ohm:
                    bench.module.added_ohm = 0.1
                    found = bench.judged(Path(folder), leads_ohm).findings
                    named = found and found[0].kind == "series_resistance"
                    sizes.append(_error(found[0].size, 0.1) if named else None)
        rows.append(
            (
                f"{instrument} {model}",
                f"{bench.info.cells}, {bench.info.isc_stc_a:g} A",
                *(_worst(rs), _worst(rsh), _worst(sizes) if sizes else ""),
                f"{alarms} of {2 * seeds}",
                f"{max(seconds):.0f} s",
            )
        )
    headings = ("Instrument", "Cells, Isc", "Rs", "Rsh", "0.1 Ω added", "Not healthy", "Time")
    table(headings, rows)


if __name__ == "__main__":
    main()
