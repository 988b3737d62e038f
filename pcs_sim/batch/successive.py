"""Files as successive evenings of one array, judged as a store would judge them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pcs_sim.analysis import (
    BASELINE_EVENINGS,
    joins_baseline,
    judge_array,
    last_found,
    pooled_with,
    with_history,
)
from pcs_sim.batch.jobs import Job, Loaded, Outcome, Prepared, guarded, joined, prepare, together
from pcs_sim.files import Entry
from pcs_sim.values import Baseline, Dated, Judgement


@dataclass(frozen=True)
class MeasuredFile:
    source: str
    evenings: tuple[dict[int, Prepared], ...]  # Each string by its place in the file.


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
    baselines: dict[str, tuple[Dated, ...]] = defaultdict(tuple)
    histories: dict[str, list[tuple[Dated, Judgement]]] = defaultdict(list)
    for number, (n, source, evening) in enumerate(evenings):
        cases = [
            replace(
                one.case,
                baseline=Baseline(own) if (own := baselines[one.name]) else one.case.baseline,
                recent=pooled_with(one.case.unix_time_s, histories[one.name]),
                known=last_found([judged for _, judged in histories[one.name]]),
            )
            for one in evening.values()
        ]
        for (k, one), case, alone in zip(
            evening.items(), cases, judge_array(cases, job.floors), strict=True
        ):
            earlier = [(turn.unix_time_s or 0.0, judged) for turn, judged in histories[one.name]]
            judgement = with_history((case.unix_time_s or 0.0, alone), earlier)
            # Negative numbers keep these evenings apart from the baseline files'.
            turn = Dated(case.measurement, case.unix_time_s, -1 - number)
            wanted = not job.baselines and len(baselines[one.name]) < BASELINE_EVENINGS
            if wanted and joins_baseline(case, judgement):
                baselines[one.name] += (turn,)
                histories[one.name].clear()
            else:
                histories[one.name].append((turn, judgement))
            outcomes[n][k] = replace(one, case=case).outcome(source, judgement)
    return [
        file if isinstance(file, Outcome) else joined(found[k] for k in sorted(found))
        for file, found in zip(given, outcomes, strict=True)
    ]
