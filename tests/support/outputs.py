"""Reading a site's outputs as their users do."""

import json
import urllib.error
import urllib.request
from contextlib import suppress

from jinja2 import StrictUndefined, Template
from prometheus_client.parser import text_string_to_metric_families


def get(port, path, **keys):
    """The page's text, or the status of a refusal."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", **keys)
    try:
        with opener.open(request, timeout=30) as reply:
            return reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code


def metrics(port):
    families = text_string_to_metric_families(get(port, "/metrics"))
    return {family.name: family.samples for family in families}


def home_assistant(retained, site_id="roof"):
    """Each announced entity's state, from the last message on each topic."""
    announced = json.loads(retained[f"homeassistant/device/pcs-sim-{site_id}/config"])
    states = {}
    for key, part in announced["components"].items():
        if payload := retained.get(part["state_topic"]):
            given = {"value": payload.decode()}
            with suppress(ValueError):
                given["value_json"] = json.loads(payload)
            states[key] = Template(part["value_template"], undefined=StrictUndefined).render(given)
    return states
