"""Writing a trace as it happens, as a value change dump or as JSON lines."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from vcd import VCDWriter

from hal import Position
from hal.events import Event, Listener, sw3_name
from pcs_sim.errors import InputError
from pcs_sim.trace.signals import WORDS, Change, Signals

DECIMALS = 6  # A microsecond, microvolt or microamp.
SCOPE = "pcs"
REALS = ("voltage_v", "current_a", "source_v", "inverter_v")


def as_json(event: Event) -> dict[str, Any]:
    found = {"time_s": event.time_s, "kind": event.kind, **event.data}
    # A rounded interval would misplace the last of thousands of samples.
    return {key: value if key == "interval_s" else _plain(value) for key, value in found.items()}


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return [_plain(sample) for sample in value.tolist()]
    if isinstance(value, float | np.floating):
        return round(float(value), DECIMALS) if math.isfinite(value) else None
    return value


class _JsonLines:
    def __init__(self, file: TextIO, channels: int) -> None:
        self._file = file

    def write(self, event: Event) -> None:
        self._file.write(json.dumps(as_json(event)) + "\n")

    def finish(self) -> None:
        pass


class _Dump:
    """Time counts from the first event. A wire shows what was read back, never what was asked."""

    def __init__(self, file: TextIO, channels: int) -> None:
        self._writer = writer = VCDWriter(file, timescale="1 us", date="", version="pcs-sim")
        self._signals = Signals()
        self._start_s: float | None = None
        self._now_us = 0
        wires = {"sw1": {"b": "sw1"}, "sw2": {"on": "sw2"}}
        for name in map(sw3_name, range(channels)):
            wires[name] = {position.value: f"{name}_{position}" for position in Position}
        texts = ("state", "string", *WORDS, *(f"{switch}_command" for switch in wires))
        self._plain: dict[str, Any] = {
            **{name: writer.register_var(SCOPE, name, "string") for name in texts},
            **{name: writer.register_var(SCOPE, name, "real") for name in REALS},
            "source": writer.register_var(SCOPE, "source", "wire", size=1, init=0),
        }
        self._wires = {
            switch: {p: writer.register_var(SCOPE, name, "wire", size=1) for p, name in own.items()}
            for switch, own in wires.items()
        }

    def write(self, event: Event) -> None:
        if self._start_s is None:
            self._start_s = event.time_s
        self._dump(self._signals.feed(event))

    def finish(self) -> None:
        self._dump(self._signals.drain())
        self._writer.close(self._now_us + 1)

    def _dump(self, changes: list[Change]) -> None:
        for time_s, name, value in changes:
            # A device dates its captures by its own clock, which may run a little behind ours.
            self._now_us = max(self._now_us, round(1e6 * (time_s - (self._start_s or 0.0))))
            if name in self._wires:
                for position, wire in self._wires[name].items():
                    level = "x" if value is None else int(value == position)
                    self._writer.change(wire, self._now_us, level)
            elif name in self._plain:
                shown = round(value, DECIMALS) if isinstance(value, float) else value
                self._writer.change(self._plain[name], self._now_us, shown)


FORMATS: dict[str, type[_Dump | _JsonLines]] = {".vcd": _Dump, ".jsonl": _JsonLines}


def check_trace_name(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a trace's name must end in {' or '.join(FORMATS)}")


@contextmanager
def open_trace(path: Path, channels: int) -> Iterator[Listener]:
    """A write that fails ends the trace but not the run, and is raised on leaving."""
    check_trace_name(path)
    failures: list[OSError] = []

    def listener(event: Event) -> None:
        if not failures:
            try:
                writer.write(event)
            except OSError as error:
                failures.append(error)

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("w", encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    writer = FORMATS[path.suffix.lower()](file, channels)
    try:
        yield listener
    finally:
        try:
            writer.finish()
            file.flush()
        except OSError as error:
            failures.append(error)
        with suppress(OSError):
            file.close()
    if failures:
        raise InputError(f"{path}: the trace is cut short: {failures[0].strerror}")


def write_trace(path: Path, channels: int, events: Iterable[Event]) -> None:
    with open_trace(path, channels) as write:
        for event in events:
            write(event)
