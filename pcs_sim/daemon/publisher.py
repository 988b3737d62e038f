"""MQTT from the daemon. The store is the outbox, so nothing is lost while the broker is away."""

import json
import logging
import threading
import time
from pathlib import Path
from typing import Any

from pcs_sim.config import MqttTable
from pcs_sim.daemon.discovery import discovery, slug, topic
from pcs_sim.daemon.live import Live
from pcs_sim.diagnoser import public_result
from pcs_sim.messaging import KEEP_ALIVE_S, Reachability, address, encode_evening, make_client
from pcs_sim.store import Store, StoredResult, keys

log = logging.getLogger(__name__)

LOOK_S = 1.0
LOOK_ANYWAY_S = 30.0
REFUSED_WAIT_S = 60.0
LONGEST_RESEND_S = 3600.0
BATCH = 50


class _NotSent(Exception):
    pass


class Publisher:
    def __init__(self, settings: MqttTable, folder: Path, live: Live) -> None:
        self._settings, self._folder, self._live = settings, folder, live
        self._closing, self._wake = threading.Event(), threading.Event()
        self._reach = Reachability(settings)
        self._acknowledged: dict[int, Any] = {}
        self._connections = self._announced = 0
        self._status: object = None
        self._awaited: tuple[int, str] | None = None  # An evening, and its message's id.
        self._receipt = b""
        self._resend_s, self._resend_at_s = settings.resend_s, 0.0
        self._client = client = make_client(settings, f"pcs-sim-{settings.site_id}")
        client.will_set(topic(settings, "availability"), "offline", qos=1, retain=True)
        client.on_connect, client.on_publish, client.on_message = (
            self._on_connect,
            self._on_publish,
            self._on_message,
        )
        client.on_connect_fail = lambda *_: self._reach.failed()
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
            self._connections += 1
            self._wake.set()

    def _on_publish(self, client: Any, data: Any, mid: int, reason: Any, properties: Any) -> None:
        self._acknowledged[mid] = reason

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        """The only thing that comes in, and it is only ever compared with what we sent."""
        self._receipt = message.payload[:64]
        self._wake.set()

    def _work(self) -> None:
        seen: object = None
        while not self._closing.is_set():
            woken = self._wake.wait(min(LOOK_S, self._settings.resend_s))
            self._wake.clear()
            # Opening the store every second would be most of an idle daemon's work.
            now = (
                self._live.state,
                self._live.trouble,
                self._changed_ns(),
                time.monotonic() // LOOK_ANYWAY_S,
            )
            resend = self._awaited is not None and time.monotonic() >= self._resend_at_s
            if not self._client.is_connected() or not (woken or resend or now != seen):
                continue
            try:
                with Store(self._folder) as store:
                    self._catch_up(store)
                seen = now
            except _NotSent as refusal:
                if refusal.args:
                    self._reach.failed(str(refusal))
                    self._closing.wait(REFUSED_WAIT_S)
            except Exception as error:
                self._reach.failed(f"gets nothing, as the store cannot be read ({error})")
                self._closing.wait(5 * LOOK_S)

    def _changed_ns(self) -> int:
        return (
            self._folder.stat().st_mtime_ns if self._folder.is_dir() else 0
        )  # The journal moves it.

    def _catch_up(self, store: Store) -> None:
        settings, site = self._settings, store.site
        if self._announced != (connections := self._connections):
            self._send(topic(settings, "availability"), "online")
            if settings.home_assistant:
                where, content = discovery(settings, site)
                self._send(where, json.dumps(content))
            sent = store.get(keys.SENT_RESULT) or 0
            for stored in store.latest():  # A broker that has restarted may have forgotten them.
                if stored.id <= sent:
                    self._send_result(store, stored)
            self._announced, self._status, self._resend_at_s = connections, None, 0.0
            self._resend_s = settings.resend_s
        while batch := store.results_after(store.get(keys.SENT_RESULT) or 0, BATCH):
            for stored in batch:
                self._send_result(store, stored)
            store.put(keys.SENT_RESULT, batch[-1].id)
        if (status := self._live.status(store)) != self._status:
            self._send(topic(settings, "status"), json.dumps(status))
            self._status = status
        if settings.centre:
            self._send_evening(store)

    def _send_result(self, store: Store, stored: StoredResult) -> None:
        content = {**public_result(store.site, stored).to_dict(), "id": stored.id}
        self._send(topic(self._settings, "strings", slug(stored.turn.string)), json.dumps(content))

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
