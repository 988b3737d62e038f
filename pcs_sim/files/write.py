"""Our own curve file, in which names stay text even when a spreadsheet opens it."""

import csv
from collections.abc import Sequence
from dataclasses import asdict
from typing import TextIO

from pcs_sim.values import Recording

_NEEDS_GUARD = ("=", "+", "-", "@", "\t", "\r", "'", "#")


def guard(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_NEEDS_GUARD) else text


def unguard(text: str) -> str:
    return (
        text[1:] if text.startswith("'") and text[1:].lstrip(" ").startswith(_NEEDS_GUARD) else text
    )


def write_evening(file: TextIO, strings: Sequence[tuple[Recording, str | None]]) -> None:
    """strings pairs each recording with its ISO time."""
    # With every text quoted, no locale's separator can start a new cell inside a name.
    writer = csv.writer(file, lineterminator="\n")
    quoted = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL)
    facts = [{**asdict(recording.info), "time": time} for recording, time in strings]
    for key in facts[0]:
        if len({fact[key] for fact in facts}) > 1:
            for (recording, _), fact in zip(strings, facts, strict=True):
                if fact[key] is not None:
                    line = f"# {key}[{recording.name}]: {fact[key]}"
                    (writer if recording.name.isalnum() else quoted).writerow([line])
        elif facts[0][key] is not None:
            writer.writerow([f"# {key}: {facts[0][key]}"])
    writer.writerow(["string", "sweep", "segment", "time_s", "voltage_v", "current_a"])
    start_s = min((float(s.time_s[0]) for r, _ in strings for s in r.sweeps), default=0.0)
    for recording, _ in strings:
        name = guard(recording.name)
        name = name if name.isalnum() else '"' + name.replace('"', '""') + '"'
        for number, sweep in enumerate(recording.sweeps, 1):
            samples = zip(
                (sweep.time_s - start_s).tolist(),
                sweep.voltage_v.tolist(),
                sweep.current_a.tolist(),
                strict=True,
            )
            file.writelines(
                f"{name},{number},{sweep.segment},{t:.8f},{v:.9g},{i:.9g}\n" for t, v, i in samples
            )
