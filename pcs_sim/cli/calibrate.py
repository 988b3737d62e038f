"""The guided two-point calibration. No contact closes: the references go to the sensors."""

from hal import Reading, Sense
from pcs_sim.backends.rig import (
    FULL_SCALE_COUNTS,
    Calibration,
    Line,
    SerialRig,
    save_calibration,
    two_points,
)
from pcs_sim.cli.messages import ask, say
from pcs_sim.errors import InputError
from pcs_sim.files import parse_one
from pcs_sim.store import Store

READINGS = 25


def calibrate_sensors(rig: SerialRig, store: Store) -> None:
    say(
        "Disconnect the strings and the inverter. "
        "You need a current-limited supply and a good meter."
    )
    ask("Press Enter to open every contact: ")
    full_v = rig.facts.volts_per_count * FULL_SCALE_COUNTS
    full_a = rig.facts.amps_per_count[Sense.STRING] * FULL_SCALE_COUNTS
    voltage = _line(rig, Sense.STRING, "V", "across the test bus", full_v)
    current = _line(rig, Sense.STRING, "A", "through the test shunt", full_a)
    capacitor = None
    question = "To calibrate the capacitor's divider too, take it off the capacitor and type yes: "
    if ask(question).lower() in ("y", "yes"):
        capacitor = _line(rig, Sense.CAPACITOR, "V", "across the capacitor's divider", full_v)
    save_calibration(store, rig, Calibration(voltage, current, capacitor))
    say(
        f"Saved. Voltage gain {voltage.gain:.4f}, offset {voltage.offset:+.4f} V; "
        f"current gain {current.gain:.4f}, offset {current.offset:+.4f} A."
    )
    if capacitor:
        say(
            f"Capacitor gain {capacitor.gain:.4f}, offset {capacitor.offset:+.4f} V. "
            "Put its divider back."
        )
    if store.last_turn_id():
        say(
            "Baselines taken before now carry the old gains. "
            "Accept new ones after the next diagnosis."
        )


def _line(rig: SerialRig, sense: Sense, unit: str, where: str, full_scale: float) -> Line:
    read, true = [], []
    for share in (0.0, 0.3):
        answer = ask(
            f"Apply about {share * full_scale:.3g} {unit} {where}, then type what the meter shows: "
        )
        value = parse_one(answer)
        if value is None:
            raise InputError(f'"{answer}" is not a number of {unit}; nothing was saved')
        reading = _mean_reading(rig, sense)
        read.append(reading.voltage_v if unit == "V" else reading.current_a)
        true.append(value)
    try:
        return two_points((read[0], read[1]), (true[0], true[1]), full_scale)
    except ValueError as error:
        raise InputError(f"{error}. Nothing was saved") from None


def _mean_reading(rig: SerialRig, sense: Sense) -> Reading:
    backend = rig.backend
    rig.link.close()  # The rig may have gone to rest while the person was busy.
    backend.switches.open_all(hold=True)
    backend.switches.set_sw1(sense)
    backend.clock.sleep(5 * backend.limits.settle_s)
    readings = [backend.sampler.read() for _ in range(READINGS)]
    return Reading(
        sum(r.voltage_v for r in readings) / READINGS, sum(r.current_a for r in readings) / READINGS
    )
