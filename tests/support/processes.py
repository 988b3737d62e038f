"""Programs that a test starts on loopback, and ends by their own id."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from unittest.mock import patch

from drivers.emulator.emulator import Cable
from drivers.emulator.terminal import RigTerminal
from pcs_sim.backends.emulated import make_emulator
from pcs_sim.system import StopFlag
from tests.conftest import ROOT, program

PCS_SIM = [sys.executable, "-m", "pcs_sim"]
# In a thread of the test, the daemon need not wait as long as on a site.
SHORTENED = (
    "daemon.SLICE_S",
    "daemon.MEND_EVERY_S",
    "daemon.FAULT_POLL_S",
    "publisher.LOOK_S",
    "retried.RETRY_S",
    "web.STOP_POLL_S",
)


def wait_for(condition, what="it", timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


class Process:
    """Collects the lines of stdout and stderr together."""

    def __init__(self, command, **environment):
        self.lines = []
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            stdin=subprocess.DEVNULL,
            text=True,
            cwd=ROOT,
            env={**os.environ, **environment},
            process_group=0,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.popen.stdout:
            self.lines.append(line.rstrip("\n"))

    def said(self, text):
        return [line for line in self.lines if text in line]

    def wait_to_say(self, text, times=1):
        wait_for(
            lambda: len(self.said(text)) >= times or self.popen.poll() is not None, f"{text!r}"
        )
        if len(self.said(text)) < times:
            self._reader.join(5)
        assert len(self.said(text)) >= times, self.lines[-10:]
        return self.said(text)[-1]

    def stop(self):
        self.popen.terminate()
        status = self.popen.wait(30)
        self._reader.join(5)
        return status

    def kill(self):
        self.popen.kill()
        self.popen.wait()
        self._reader.join(5)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        # A child that it left behind would hold the pipe open for ever.
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.kill()
        self.popen.stdout.close()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    def __init__(self, folder, *settings):
        self.port, self._file = free_port(), folder / "mosquitto.conf"
        lines = [f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        if os.geteuid() == 0:  # Or it becomes a user who cannot read the test's folder.
            lines.append("user root")
        self._file.write_text("\n".join(lines) + "\n")
        self.start()

    def start(self):
        self.process = Process([program("mosquitto"), "-c", self._file])
        self.process.wait_to_say("running")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.__exit__()


@contextmanager
def listener(port, topic, username=None, password=None):
    """Yield a client with a lasting session, whose .heard holds (topic, payload)."""
    from paho.mqtt.client import CallbackAPIVersion, Client

    client, subscribed = (
        Client(CallbackAPIVersion.VERSION2, f"test-{username}", clean_session=False),
        [],
    )
    client.heard = []
    client.on_connect = lambda *_: client.subscribe(topic, 1)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _, __, message: client.heard.append((message.topic, message.payload))
    if username:
        client.username_pw_set(username, password)
    client.reconnect_delay_set(0.2, 0.2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_for(lambda: subscribed, "the subscription")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


@contextmanager
def emulated(config, light_w_m2=25.0, **misbehaviour):
    """Yield an emulator that runs in this process, and its pseudo-terminal's name."""
    emulator, stop = make_emulator(config, Cable(), 0, light_w_m2), threading.Event()
    with closing(RigTerminal(emulator)) as terminal:
        thread = threading.Thread(
            target=lambda: terminal.serve(lambda: not stop.is_set(), **misbehaviour)
        )
        thread.start()
        try:
            yield emulator, str(terminal.port)
        finally:
            stop.set()
            thread.join()


def write_config(path, config):
    """Write a configuration back as TOML, with inline tables."""

    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{k} = {text(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(text, value)) + "]"
        if isinstance(value, str):
            return "'" + value + "'"
        return str(value).lower()

    path.write_text(
        "".join(f"{k} = {text(v)}\n" for k, v in config.model_dump(exclude_none=True).items())
    )
    return path


@contextmanager
def in_a_thread(run):
    """run(stop) is a daemon's or a centre's loop. What it raises is raised here."""
    stop = StopFlag()
    with ExitStack() as stack:
        for wait in SHORTENED:
            stack.enter_context(patch(f"pcs_sim.daemon.{wait}", 0.05))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        running = pool.submit(run, stop)
        try:
            yield running
        finally:
            stop.is_set = True
            running.result(60)
