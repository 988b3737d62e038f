"""Topics, and the message that makes a site appear in Home Assistant."""

import hashlib
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pcs_sim.config import MqttTable
from pcs_sim.health import Cause
from pcs_sim.values import Verdict

HARDWARE = [
    str(kind)
    for kind in (
        Cause.STOPPED,
        Cause.RIG_LOST,
        Cause.FOREIGN_STORE,
        Cause.STORE,
        Cause.UNMEASURABLE,
    )
]
SENSORS: dict[str, dict[str, Any]] = {
    "rs_ohm": {
        "name": "series resistance",
        "unit_of_measurement": "Ω",
        "state_class": "measurement",
    },
    "rsh_ohm": {
        "name": "shunt resistance",
        "unit_of_measurement": "Ω",
        "state_class": "measurement",
    },
    "pmp_stc_w": {
        "name": "power at STC",
        "unit_of_measurement": "W",
        "device_class": "power",
        "state_class": "measurement",
    },
}


def slug(name: str) -> str:
    """A name as one topic level. The digest keeps "A/1" and "A+1" apart."""
    plain = re.sub("[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def topic(settings: MqttTable, *levels: str) -> str:
    return "/".join((settings.prefix, settings.site_id, *levels))


def discovery(
    settings: MqttTable, name: str, strings: Sequence[str], gone: Sequence[str] = ()
) -> tuple[str, dict[str, Any]]:
    """Every verdict and problem is read from `status`. gone names strings to be removed."""
    device, status = f"pcs-sim-{settings.site_id}", topic(settings, "status")
    hardware = f"value_json.troubles | selectattr('kind', 'in', {HARDWARE}) | list"
    components: dict[str, dict[str, Any]] = {
        "fault": _problem("Hardware", status, hardware),
        "overdue": _problem("Diagnosis overdue", status, "value_json.overdue"),
    }
    for index, string in enumerate(strings):
        components |= _string_components(settings, string, index)
    components |= {
        "problem": _problem("Problem", status, "not value_json.ok"),
        "headline": {
            "platform": "sensor",
            "name": "Health",
            "state_topic": status,
            "value_template": "{{ value_json.headline[:255] }}",
        },
        # The others turn unavailable with the daemon. This one must stay, to say so.
        "offline": {
            **_problem("Daemon offline", topic(settings, "availability"), "value == 'offline'"),
            "availability_template": "online",
        },
    }
    components = {key: {**part, "unique_id": f"{device}-{key}"} for key, part in components.items()}
    for string in gone:
        for key, part in _string_components(settings, string, 0).items():
            components.setdefault(key, {"platform": part["platform"]})
    return f"homeassistant/device/{device}/config", {
        "device": {"identifiers": [device], "name": name},
        "origin": {"name": "pcs-sim", "sw_version": version("pcs-sim")},
        "availability_topic": topic(settings, "availability"),
        "components": components,
    }


def _string_components(settings: MqttTable, name: str, index: int) -> dict[str, dict[str, Any]]:
    # By its place and not its name, which keeps users' text out of the templates.
    key, status, entry = slug(name), topic(settings, "status"), f"value_json.strings[{index}]"
    components = {
        f"{key}_problem": _problem(name, status, f"{entry}.problem"),
        f"{key}_verdict": {
            "platform": "sensor",
            "name": f"{name} verdict",
            "device_class": "enum",
            "options": list(map(str, Verdict)),
            "state_topic": status,
            "value_template": f"{{{{ {entry}.verdict }}}}",
        },
    }
    for field, sensor in SENSORS.items():
        components[f"{key}_{field}"] = {
            **sensor,
            "platform": "sensor",
            "name": f"{name} {sensor['name']}",
            "state_topic": topic(settings, "strings", key),
            "value_template": f"{{{{ value_json.{field} }}}}",
        }
    return components


def _problem(name: str, state_topic: str, condition: str) -> dict[str, Any]:
    return {
        "platform": "binary_sensor",
        "name": name,
        "device_class": "problem",
        "state_topic": state_topic,
        "value_template": f"{{{{ 'ON' if {condition} else 'OFF' }}}}",
    }
