"""Each measured module against itself, as it is and with resistors added to its curves."""

from dataclasses import dataclass, replace
from itertools import permutations, product

from pcs_sim.analysis import Case, judge_array, measure
from pcs_sim.files import read_file
from pcs_sim.values import Baseline, Dated, Sweep


@dataclass(frozen=True)
class Module:
    folder: str
    sign: float  # Of the generated current in its files.
    series_ohm: float
    across_ohm: float
    isc_span_a: tuple[float, float]  # The curves that get the resistors.


DUSK = Module("dusk-module", -1, 0.02, 300, (0, 2))
OUTDOOR = Module("outdoor-module", 1, 0.2, 40, (4.5, 20))


class Curves:
    def __init__(self, data, module):
        self.module = module
        self._recordings = [
            read_file(path)[0].recording for path in sorted((data / module.folder).glob("*.csv"))
        ]
        self.sound = [self._measured(recording) for recording in self._recordings]

    def _measured(self, recording, series_ohm=0.0, across_s=0.0):
        (sweep,) = recording.sweeps
        volts, amps = sweep.voltage_v, self.module.sign * sweep.current_a
        sweep = Sweep("curve", volts - series_ohm * amps, amps - across_s * volts)
        return measure(replace(recording, sweeps=(sweep,))).measurement

    def judged(self, now, baseline):
        info = self._recordings[baseline].info
        return judge_array([Case(now, info, Baseline((Dated(self.sound[baseline]),)))])[0]

    def against_itself(self, stride=1):
        """Yield the baseline's number, whether it was an alarm, and whether it had no verdict."""
        for now, baseline in list(permutations(range(len(self.sound)), 2))[::stride]:
            judgement = self.judged(self.sound[now], baseline)
            kinds = {str(finding.kind) for finding in judgement.findings}
            real = {"mismatch"} if self.sound[now].steps else set()
            yield baseline, bool(kinds - real), judgement.verdict == "inconclusive"

    def with_resistor(self, kind, stride=1):
        """Yield whether it was named, for each pair of curves in the module's span of light."""
        least_a, most_a = self.module.isc_span_a
        chosen = [k for k, m in enumerate(self.sound) if least_a <= (m.isc_a or 0.0) < most_a]
        added = (0.0, 1 / self.module.across_ohm) if kind == "shunt" else (self.module.series_ohm,)
        faulty = {k: self._measured(self._recordings[k], *added) for k in chosen}
        for now, baseline in list(product(chosen, chosen))[::stride]:
            yield kind in [f.kind for f in self.judged(faulty[now], baseline).findings]
