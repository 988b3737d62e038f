"""Our own curve file, in which names stay text even when a spreadsheet opens it."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import TextIO

from pcs_sim.values import Recording

_NEEDS_GUARD = ("=", "+", "-", "@", "\t", "\r", "'", "#")
_PLAIN_LINE = re.compile(r"# \w+(\[\w+\])?: [\w.:+-]+")  # "# cells[East]: 60".


def guard(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_NEEDS_GUARD) else text


def unguard(text: str) -> str:
    return (
        text[1:] if text.startswith("'") and text[1:].lstrip(" ").startswith(_NEEDS_GUARD) else text
    )


def write_curve(file: TextIO, recording: Recording, time: str | None) -> None:
    """Write a recording of one whole curve, with its ISO time."""
    _write_facts(file, [(recording, time)])
    (sweep,) = recording.sweeps
    file.write("voltage_v,current_a\n")
    points = zip(sweep.voltage_v.tolist(), sweep.current_a.tolist(), strict=True)
    file.writelines(f"{v!r},{i!r}\n" for v, i in points)


def _write_facts(file: TextIO, strings: Sequence[tuple[Recording, str | None]]) -> None:
    facts = [{**asdict(recording.info), "time": time} for recording, time in strings]
    for key in facts[0]:
        if len({fact[key] for fact in facts}) == 1:
            lines = [(key, facts[0][key])]
        else:
            lines = [
                (f"{key}[{recording.name}]", fact[key])
                for (recording, _), fact in zip(strings, facts, strict=True)
            ]
        for label, value in lines:
            if value is not None:
                line = f"# {label}: {_escaped(str(value))}"
                file.write(f"{line if _PLAIN_LINE.fullmatch(line) else _quoted(line)}\n")


def _escaped(text: str) -> str:
    """A value in JSON's form, if it could be taken for the end of a name or for padding."""
    is_plain = "]" not in text and text == text.strip(',; "')
    return text if is_plain else json.dumps(text, ensure_ascii=False).replace("]", r"\u005d")


def _quoted(text: str) -> str:
    """Within quotes, no locale's separator can start a new cell."""
    return '"' + text.replace('"', '""') + '"'


def write_evening(file: TextIO, strings: Sequence[tuple[Recording, str | None]]) -> None:
    """strings pairs each recording with its ISO time."""
    _write_facts(file, strings)
    file.write("string,sweep,segment,time_s,voltage_v,current_a\n")
    start_s = min((float(s.time_s[0]) for r, _ in strings for s in r.sweeps), default=0.0)
    for recording, _ in strings:
        name = guard(recording.name)
        name = name if name.isalnum() else _quoted(name)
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
