"""Files as successive evenings of one array, judged as a store would judge them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from pcs_sim.analysis import Earlier, Next, judge_next
from pcs_sim.batch.jobs import Job, Loaded, Outcome, Prepared, guarded, joined, prepare, together
from pcs_sim.files import Entry
from pcs_sim.lights import TREND_EVENINGS, Lights, Seen, both_lights
from pcs_sim.values import Baseline, Dated, Judgement, Verdict


@dataclass(frozen=True)
class MeasuredFile:
    source: str
    evenings: tuple[dict[int, Prepared], ...]  # Each string by its place in the file.


@dataclass
class _Series:
    """One string's turns in one light."""

    history: list[Earlier] = field(default_factory=list)
    baseline: list[Earlier] = field(default_factory=list)

    @property
    def seen(self) -> tuple[Seen, ...]:
        return tuple(earlier.seen for earlier in self.history[-TREND_EVENINGS:])

    def add(self, turn: Dated, judgement: Judgement, joins_baseline: bool) -> None:
        self.history.append(Earlier(turn, judgement, is_after_baseline=True))
        if joins_baseline:
            since = self.history if self.baseline else self.history[-1:]
            self.history = [replace(earlier, is_after_baseline=False) for earlier in since]
            self.baseline.append(self.history[-1])


def measure_file(job: Job, loaded: Loaded) -> MeasuredFile | Outcome:
    """The part of the work that needs no other file. An Outcome holds an error."""

    def measured(entries: list[Entry]) -> MeasuredFile:
        evenings = ({k: prepare(job, entries[k]) for k in group} for group in together(entries))
        return MeasuredFile(loaded[0], tuple(evenings))

    return guarded(job, loaded, measured)


def judge_together(job: Job, files: Iterable[MeasuredFile | Outcome]) -> list[Outcome]:
    """Return each file's outcome in the order given. They are judged in the order of their times.

    With no baseline file, a string's first sound evenings become its baseline.
    """
    given = list(files)
    evenings = [
        (n, file.source, evening)
        for n, file in enumerate(given)
        if isinstance(file, MeasuredFile)
        for evening in file.evenings
    ]
    if all(one.case.unix_time_s for *_, evening in evenings for one in evening.values()):
        evenings.sort(key=lambda e: min(one.case.unix_time_s or 0.0 for one in e[2].values()))
    outcomes: list[dict[int, Outcome]] = [{} for _ in given]
    names = {one.name for *_, evening in evenings for one in evening.values()}
    series: dict[tuple[str, bool], _Series] = defaultdict(_Series)  # By name, and by daylight.

    def next_turn(one: Prepared) -> Next:
        daylight = one.case.measurement.daylight
        own, other = series[one.name, daylight], series[one.name, not daylight]
        baseline = tuple(earlier.turn for earlier in own.baseline)
        return Next(
            replace(one.case, baseline=Baseline(baseline)) if baseline else one.case,
            own.history,
            None if job.baselines else len(baseline),
            other_light=other.seen,
            baseline_looks=[earlier.seen for earlier in own.baseline],
        )

    for number, (n, source, evening) in enumerate(evenings):
        verdicts = judge_next([next_turn(one) for one in evening.values()], job.floors, len(names))
        for (k, one), judged in zip(evening.items(), verdicts, strict=True):
            now = judged.case.measurement
            # Negative numbers keep these evenings apart from the baseline files'.
            turn = Dated(now, judged.case.unix_time_s, -1 - number)
            series[one.name, now.daylight].add(turn, judged.judgement, judged.joins_baseline)
            judgement = _standing(judged.judgement, series[one.name, False], series[one.name, True])
            outcomes[n][k] = replace(one, case=judged.case).outcome(source, judgement)
    return [
        file if isinstance(file, Outcome) else joined(found[k] for k in sorted(found))
        for file, found in zip(given, outcomes, strict=True)
    ]


def _standing(judgement: Judgement, dusks: _Series, looks: _Series) -> Judgement:
    """A turn's own figures, with the verdict of both lights."""
    if not (dusks.history and looks.history) or judgement.verdict is Verdict.INCONCLUSIVE:
        return judgement
    both = both_lights(Lights(dusks.seen, looks.seen).conclusive())
    if both.findings == judgement.findings:
        return judgement
    return replace(
        judgement,
        verdict=both.verdict,
        findings=both.findings,
        pmp_stc_w=both.pmp_stc_w,
        pmp_stc_sd_w=both.pmp_stc_sd_w,
    )
