"""MQTT from the daemon. The store is the outbox, so nothing is lost while the broker is away."""

import json
import logging
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pcs_sim.config import MqttTable
from pcs_sim.daemon.discovery import BIRTH_TOPIC, discovery, removal, slug, topic
from pcs_sim.health import Cause, Health, Live, site_health, view
from pcs_sim.messaging import KEEP_ALIVE_S, Reachability, address, encode_evening, make_client
from pcs_sim.results import Result
from pcs_sim.store import EventKind, Store, keys, public_result

log = logging.getLogger(__name__)

LOOK_S = 1.0
LOOK_ANYWAY_S = 30.0
REFUSED_WAIT_S = 60.0
LONGEST_RESEND_S = 3600.0
DISCOVERY_S = 3.0  # What Home Assistant is given to make the entities of one message.
BATCH = 50


class _NotSent(Exception):
    pass


class Publisher:
    def __init__(self, settings: MqttTable, folder: Path, live: Live) -> None:
        self._settings, self._folder, self._live = settings, folder, live
        self._closing, self._wake = threading.Event(), threading.Event()
        self._reach = Reachability(settings, partial(live.note, Cause.MQTT))
        self._acknowledged: dict[int, Any] = {}
        self._connections = self._announced = 0
        self._retained: dict[str, str] = {}  # By topic, as sent on this connection.
        self._awaited: tuple[int, str] | None = None  # An evening, and its message's id.
        self._receipt = b""
        self._home_assistant_started = False  # Since former strings were last removed from it.
        self._removed: list[str] = []  # From Home Assistant, on this connection.
        self._resend_s, self._resend_at_s = settings.resend_s, 0.0
        self._client = client = make_client(settings, f"pcs-sim-{settings.site_id}")
        client.will_set(topic(settings, "availability"), "offline", qos=1, retain=True)
        client.on_connect, client.on_publish, client.on_message = (
            self._on_connect,
            self._on_publish,
            self._on_message,
        )
        client.on_connect_fail = lambda *_: self._reach.unreachable(sys.exception())
        client.on_disconnect = lambda _, __, ___, reason, *____: self._reach.disconnected(reason)
        client.connect_async(*address(settings), KEEP_ALIVE_S)
        client.loop_start()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(3)
        if self._client.is_connected():
            self._client.publish(topic(self._settings, "availability"), "offline", 0, retain=True)
        self._client.disconnect()  # Its thread is not waited for: it may be stuck in a connect.
        time.sleep(0.1)

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if self._reach.connected(reason):
            if self._settings.centre:
                client.subscribe(topic(self._settings, "receipt"), qos=1)
            if self._settings.home_assistant:
                client.subscribe(BIRTH_TOPIC, qos=1)
            self._connections += 1
            self._wake.set()

    def _on_publish(self, client: Any, data: Any, mid: int, reason: Any, properties: Any) -> None:
        self._acknowledged[mid] = reason

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        """What comes in is only ever compared with what we expect."""
        if message.topic != BIRTH_TOPIC:
            self._receipt = message.payload[:64]
        elif message.payload == b"online" and not message.retain:  # A retained one may be old.
            self._home_assistant_started = True
        self._wake.set()

    def _work(self) -> None:
        seen: object = None
        while not self._closing.is_set():
            woken = self._wake.wait(min(LOOK_S, self._settings.resend_s))
            self._wake.clear()
            # Opening the store every second would be most of an idle daemon's work.
            now = (
                self._live.state,
                self._live.causes,
                self._changed_ns(),
                time.monotonic() // LOOK_ANYWAY_S,
            )
            resend = self._awaited is not None and time.monotonic() >= self._resend_at_s
            if not self._client.is_connected() or not (woken or resend or now != seen):
                continue
            try:
                self._catch_up(view(self._folder, self._live, lambda _, health: health))
                seen = now
            except _NotSent as refusal:
                if refusal.args:
                    self._reach.failed(str(refusal))
                    self._closing.wait(REFUSED_WAIT_S)
            except Exception as error:
                self._reach.failed(f"gets nothing, since sending failed ({error})")
                self._closing.wait(5 * LOOK_S)

    def _changed_ns(self) -> int:
        return (
            self._folder.stat().st_mtime_ns if self._folder.is_dir() else 0
        )  # The journal moves it.

    def _catch_up(self, health: Health) -> None:
        """The health goes before the results, and goes even if the store is of no use."""
        settings, connections = self._settings, self._connections
        if self._announced != connections:  # A broker that has restarted may have forgotten all.
            self._retained.clear()
            self._removed = []
            self._announced, self._resend_s, self._resend_at_s = connections, settings.resend_s, 0.0
        # Home Assistant must know how to read the status before it comes. A broker that refuses
        # this must not hold up the rest, so that is reported at the second try, below.
        with suppress(_NotSent):
            self._announce(health)
        self._retain(topic(settings, "availability"), "online")
        # That this is not reaching the broker is no news for the broker.
        told = replace(
            health, troubles=tuple(t for t in health.troubles if t.kind is not Cause.MQTT)
        )
        status = {**told.to_dict(), "centre": settings.centre}
        self._retain(topic(settings, "status"), json.dumps(status))
        if not health.store_trouble:
            with Store(self._folder) as store:
                self._send_results(store, health)
                if settings.centre:
                    self._send_evening(store)
                self._withdraw_former_strings(store, health)
        self._announce(health)
        if self._client.is_connected():
            self._reach.works()

    def _announce(self, health: Health) -> None:
        if self._settings.home_assistant:
            names = [string.name for string in health.strings]
            where, content = discovery(self._settings, health.site.name, names)
            self._retain(where, json.dumps(content))

    def _withdraw_former_strings(self, store: Store, health: Health) -> None:
        """Or a renamed string's last verdict would stay on the broker for good."""
        former = {e.detail for e in store.events() if e.kind is EventKind.RENAMED}
        gone = sorted(former.union(store.strings()).difference(s.name for s in health.strings))
        withdrawn = store.get(keys.WITHDRAWN) or []
        started, self._home_assistant_started = self._home_assistant_started, False
        owed = [name for name in gone if name not in withdrawn]
        for name in owed:
            self._retain(topic(self._settings, "strings", slug(name)), "")
        if self._settings.home_assistant and owed:
            if started or owed != self._removed:
                self._remove_entities(health, owed)
            if not started:  # It may be down, so this is done again when it is known to listen.
                gone = [name for name in gone if name in withdrawn]
        if gone != withdrawn:
            store.put(keys.WITHDRAWN, gone)

    def _remove_entities(self, health: Health, gone: list[str]) -> None:
        """Not retained: the broker keeps the announcement of the present strings."""
        names = [string.name for string in health.strings]
        where, again, without = removal(self._settings, health.site.name, names, gone)
        self._send(where, json.dumps(again), retain=False)
        if self._closing.wait(DISCOVERY_S):
            raise _NotSent
        self._send(where, json.dumps(without), retain=False)
        self._removed = gone

    def _send_results(self, store: Store, health: Health) -> None:
        """Every result goes out once. What the broker is left holding is the one that stands."""
        while batch := store.results_after(store.get(keys.SENT_RESULT) or 0, BATCH):
            for stored in batch:
                self._send_result(public_result(health.site, stored), stored.id)
            store.put(keys.SENT_RESULT, batch[-1].id)
        for string in site_health(store, self._live).strings:  # More may have come meanwhile.
            if string.result and string.stored:
                self._send_result(string.result, string.stored.id)

    def _send_result(self, result: Result, result_id: int) -> None:
        content = json.dumps({**result.to_dict(), "id": result_id})
        self._retain(topic(self._settings, "strings", slug(result.string)), content)

    def _retain(self, where: str, payload: str) -> None:
        if self._retained.get(where) != payload:
            self._send(where, payload)
            self._retained[where] = payload

    def _send_evening(self, store: Store) -> None:
        """A broker's acknowledgement dies with the broker, so wait for the centre's own."""
        if self._awaited and self._receipt == self._awaited[1].encode():
            # An operator may have moved the mark back meanwhile, to have a new baseline sent.
            with store.transaction():
                if (
                    self._next_evening(store) == self._awaited[0]
                    and encode_evening(store, self._awaited[0])[0] == self._awaited[1]
                ):
                    store.put(keys.SENT_EVENING, self._awaited[0])
            self._awaited, self._resend_at_s, self._resend_s = None, 0.0, self._settings.resend_s
        evening = self._next_evening(store)
        if evening is None or time.monotonic() < self._resend_at_s:
            return
        message_id, payload = encode_evening(store, evening)
        self._awaited = (evening, message_id)
        self._send(topic(self._settings, "evening"), payload, retain=False)
        self._resend_at_s = time.monotonic() + self._resend_s
        self._resend_s = min(1.5 * self._resend_s, LONGEST_RESEND_S)

    def _next_evening(self, store: Store) -> int | None:
        waiting = store.evenings(store.get(keys.SENT_EVENING) or 0)
        return waiting[0] if waiting and waiting[0] not in store.unjudged_evenings() else None

    def _send(self, where: str, payload: str | bytes, retain: bool = True) -> None:
        connections = self._connections
        self._acknowledged.clear()
        mid = self._client.publish(where, payload, qos=1, retain=retain).mid
        while mid not in self._acknowledged:
            # paho sends it again after a reconnection, so waiting here keeps its queue at one.
            if self._closing.wait(0.005 if self._client.is_connected() else 0.2):
                raise _NotSent
        if (reason := self._acknowledged.pop(mid)).is_failure:
            raise _NotSent(f"refuses {where}: {reason}")
        if connections != self._connections:
            raise _NotSent
