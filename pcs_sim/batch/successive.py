"""Files as successive evenings of one array, judged as a store would judge them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pcs_sim.analysis import Earlier, Next, judge_next
from pcs_sim.batch.jobs import Job, Loaded, Outcome, Prepared, guarded, joined, prepare, together
from pcs_sim.files import Entry
from pcs_sim.values import Baseline, Dated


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
    histories: dict[str, list[Earlier]] = defaultdict(list)

    def next_turn(one: Prepared) -> Next:
        own = baselines[one.name]
        case = replace(one.case, baseline=Baseline(own)) if own else one.case
        return Next(case, histories[one.name], None if job.baselines else len(own))

    for number, (n, source, evening) in enumerate(evenings):
        verdicts = judge_next([next_turn(one) for one in evening.values()], job.floors)
        for (k, one), judged in zip(evening.items(), verdicts, strict=True):
            # Negative numbers keep these evenings apart from the baseline files'.
            turn = Dated(judged.case.measurement, judged.case.unix_time_s, -1 - number)
            history = histories[one.name]
            history.append(Earlier(turn, judged.judgement, is_after_baseline=True))
            if judged.joins_baseline:
                since = history if baselines[one.name] else history[-1:]
                histories[one.name] = [replace(e, is_after_baseline=False) for e in since]
                baselines[one.name] += (turn,)
            outcomes[n][k] = replace(one, case=judged.case).outcome(source, judged.judgement)
    return [
        file if isinstance(file, Outcome) else joined(found[k] for k in sorted(found))
        for file, found in zip(given, outcomes, strict=True)
    ]
