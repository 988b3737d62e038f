"""How a file was read, in words, for `analyze --explain`."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from pcs_sim.analysis import clean_curve
from pcs_sim.files.curves.entry import Entry
from pcs_sim.values import NotMeasurable, Recording

MOST_EXPLAINED = 8  # The curves of a logger's file are all read alike.


def explain(source: str, entries: Sequence[Entry]) -> Iterator[str]:
    yield source
    for k, entry in enumerate(entries[:MOST_EXPLAINED]):
        recording, provenance = entry.recording, entry.provenance
        assert provenance is not None
        if k == 0:
            yield f"  Format: {provenance.layout}; {len(entries)} found"
        count = sum(len(sweep.voltage_v) for sweep in recording.sweeps)
        sign, dropped = _sign(recording)
        facts = {**asdict(recording.info), "time": entry.time}
        known = [
            f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in facts.items()
            if value is not None
        ]
        yield f"  {recording.name}: {count} points from {provenance.place}"
        yield f"    Voltage: {provenance.voltage}"
        yield f"    Current: {provenance.current}"
        yield f"    Sign: {sign}"
        yield f"    Facts: {', '.join(known) or 'none'}"
        yield f"    Left out: {' '.join((*provenance.left_out, *dropped)) or 'nothing'}"
        yield from (
            f"    Note: {note}" for note in recording.notes if note not in provenance.left_out
        )
    if len(entries) > MOST_EXPLAINED:
        yield f"  And {len(entries) - MOST_EXPLAINED} more."


def _sign(recording: Recording) -> tuple[str, list[str]]:
    """Return the sign of the current, and notes on the points that the analysis will drop."""
    if not recording.of("curve"):
        return "positive when generating, as every evening file has it", []
    try:
        cleaned = clean_curve(recording.sweeps[0])
    except NotMeasurable as error:
        return f"unknown, since {error}", []
    sign = "positive when generating"
    if cleaned.reversed_voltage:
        sign = "the voltage is negative, which is reversed polarity"
    elif cleaned.in_load_sign:
        sign = "negative when generating, so turned"
    return sign, list(cleaned.dropped)
