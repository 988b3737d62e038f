"""Topics, and the message that makes a site appear in Home Assistant."""

import hashlib
import re
from importlib.metadata import version
from typing import Any

from pcs_sim.config import MqttTable
from pcs_sim.values import Site, Verdict

SENSORS: dict[str, dict[str, Any]] = {
    "verdict": {"name": "verdict", "device_class": "enum", "options": list(map(str, Verdict))},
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
    "pmp_stc_w": {"name": "power at STC", "unit_of_measurement": "W", "device_class": "power"},
}


def slug(name: str) -> str:
    """A name as one topic level. The digest keeps "A/1" and "A+1" apart."""
    plain = re.sub("[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def topic(settings: MqttTable, *levels: str) -> str:
    return "/".join((settings.prefix, settings.site_id, *levels))


def discovery(settings: MqttTable, site: Site) -> tuple[str, dict[str, Any]]:
    device = f"pcs-sim-{settings.site_id}"
    components: dict[str, dict[str, Any]] = {
        "fault": _problem(
            "Hardware", topic(settings, "status"), "value_json.fault or value_json.store_trouble"
        ),
        "overdue": _problem("Diagnosis overdue", topic(settings, "status"), "value_json.overdue"),
    }
    for string in site.strings:
        key, results = slug(string.name), topic(settings, "strings", slug(string.name))
        components[f"{key}_problem"] = _problem(
            string.name, results, "value_json.verdict in ['fault', 'intermittent']"
        )
        for field, sensor in SENSORS.items():
            components[f"{key}_{field}"] = {
                **sensor,
                "platform": "sensor",
                "name": f"{string.name} {sensor['name']}",
                "state_topic": results,
                "value_template": f"{{{{ value_json.{field} }}}}",
            }
    return f"homeassistant/device/{device}/config", {
        "device": {"identifiers": [device], "name": site.name},
        "origin": {"name": "pcs-sim", "sw_version": version("pcs-sim")},
        "availability_topic": topic(settings, "availability"),
        "components": {
            key: {**part, "unique_id": f"{device}-{key}"} for key, part in components.items()
        },
    }


def _problem(name: str, state_topic: str, condition: str) -> dict[str, Any]:
    return {
        "platform": "binary_sensor",
        "name": name,
        "device_class": "problem",
        "state_topic": state_topic,
        "value_template": f"{{{{ 'ON' if {condition} else 'OFF' }}}}",
    }
