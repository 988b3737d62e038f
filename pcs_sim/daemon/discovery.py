"""Topics, and the message that makes a site appear in Home Assistant."""

import hashlib
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pcs_sim.config import MqttTable
from pcs_sim.health import Cause
from pcs_sim.values import Verdict

Message = dict[str, Any]
BIRTH_TOPIC = "homeassistant/status"  # Home Assistant says "online" here each time that it starts.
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
SENSORS: dict[str, Message] = {
    "rs_ohm": {
        "name": "series resistance",
        "suggested_display_precision": 3,
        "unit_of_measurement": "Ω",
        "state_class": "measurement",
    },
    "rsh_ohm": {
        "name": "shunt resistance",
        "suggested_display_precision": 0,
        "unit_of_measurement": "Ω",
        "state_class": "measurement",
    },
    "pmp_stc_w": {
        "name": "power at STC",
        "suggested_display_precision": 0,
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


def discovery(settings: MqttTable, name: str, strings: Sequence[str]) -> tuple[str, Message]:
    """Every verdict and problem is read from `status`."""
    device, status = f"pcs-sim-{settings.site_id}", topic(settings, "status")
    hardware = f"value_json.troubles | selectattr('kind', 'in', {HARDWARE}) | list"
    components: dict[str, Message] = {}
    for string in strings:
        components |= _string_components(settings, string)
    components |= {
        "fault": _problem("Hardware", status, hardware),
        "overdue": _problem("Diagnosis overdue", status, "value_json.overdue"),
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
    return f"homeassistant/device/{device}/config", {
        "device": {"identifiers": [device], "name": name},
        "origin": {"name": "pcs-sim", "sw_version": version("pcs-sim")},
        "availability_topic": topic(settings, "availability"),
        "components": components,
    }


def removal(
    settings: MqttTable, name: str, strings: Sequence[str], gone: Sequence[str]
) -> tuple[str, Message, Message]:
    """Return the topic, and two messages that in turn remove the entities of former strings.

    Home Assistant removes only what it has discovered since it started, so the first announces
    them once more. They lead, since it drops the rest of a message at a part that is still busy.
    """
    where, again = discovery(settings, name, [*gone, *strings])
    kept = discovery(settings, name, strings)[1]["components"]
    parts = {
        key: kept.get(key, {"platform": part["platform"]})
        for key, part in again["components"].items()
    }
    return where, again, {**again, "components": parts}


def _string_components(settings: MqttTable, name: str) -> dict[str, Message]:
    key, status = slug(name), topic(settings, "status")
    # By its name and not its place, which changes. None makes the state unknown.
    entries = f"value_json.strings | selectattr('string', 'eq', {_quoted(name)}) | list"
    found = f"{{% set found = {entries} %}}"
    components: dict[str, Message] = {
        f"{key}_problem": {
            "platform": "binary_sensor",
            "name": name,
            "device_class": "problem",
            "state_topic": status,
            "value_template": found
            + "{{ ('ON' if found[0].problem else 'OFF') if found else None }}",
        },
        f"{key}_verdict": {
            "platform": "sensor",
            "name": f"{name} verdict",
            "device_class": "enum",
            "options": list(map(str, Verdict)),
            "state_topic": status,
            "value_template": found + "{{ found[0].verdict if found else None }}",
        },
    }
    for field, sensor in SENSORS.items():
        # A figure may be null, and a former string's topic is empty.
        figure, decimals = f"value_json.{field}", sensor["suggested_display_precision"] + 1
        is_known = f"value_json is defined and {figure} is number"
        components[f"{key}_{field}"] = {
            **sensor,
            "platform": "sensor",
            "name": f"{name} {sensor['name']}",
            "state_topic": topic(settings, "strings", key),
            "value_template": f"{{{{ {figure} | round({decimals}) if {is_known} else None }}}}",
        }
    return components


def _quoted(text: str) -> str:
    """A user's text as a template's string, with nothing in it that could end the string."""
    escaped = (c if c.isascii() and c.isalnum() else f"\\U{ord(c):08x}" for c in text)
    return f"'{''.join(escaped)}'"


def _problem(name: str, state_topic: str, condition: str) -> Message:
    return {
        "platform": "binary_sensor",
        "name": name,
        "device_class": "problem",
        "state_topic": state_topic,
        "value_template": f"{{{{ 'ON' if {condition} else 'OFF' }}}}",
    }
