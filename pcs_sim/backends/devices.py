"""Opening the backend that a configuration names, through its entry point."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

from hal import Backend, Device, HalError, Setup
from pcs_sim.errors import InputError

if TYPE_CHECKING:  # `safe --port` loads this module, and needs no configuration.
    from pcs_sim.config import Config

GROUP = "pcs_sim.backends"
# As in pyproject.toml. Stale metadata must not stop a site, nor another package take these names.
BUILT_IN = {
    "sim": "pcs_sim.backends.devices:open_sim",
    "serial": "pcs_sim.backends.devices:open_serial",
}
PARTS = ("switches", "source", "sampler", "inverter", "clock")


@dataclass(frozen=True, kw_only=True)
class SiteSetup(Setup):
    """Our own backends are older than [backends.NAME], and read [sim] and [rig] instead."""

    config: Config
    simulation: dict[str, Any] | None


def open_sim(setup: SiteSetup) -> Device:
    from pcs_sim.backends.simulated import SimulatedDevice

    return SimulatedDevice.paced(setup.config, setup.simulation)


def open_serial(setup: SiteSetup) -> Device:
    from pcs_sim.backends.rig import RigDevice

    return RigDevice(setup.config, setup.port)


def find_backend(name: str) -> EntryPoint:
    if name in BUILT_IN:
        return EntryPoint(name, BUILT_IN[name], GROUP)
    installed = entry_points(group=GROUP)
    found = {point.value: point for point in installed if point.name == name}
    if len(found) > 1:
        raise InputError(
            f'backend "{name}" is offered twice, as {" and ".join(sorted(found))}; uninstall one'
        )
    if not found:
        known = ", ".join(f'"{other}"' for other in sorted({*BUILT_IN, *installed.names}))
        raise InputError(f'backend "{name}" is not installed; there are {known}')
    return next(iter(found.values()))


def open_device(
    config: Config, simulation: dict[str, Any] | None = None, port: str | None = None
) -> Device:
    """simulation is where the store's simulated plant has got to. Raises LinkLost."""
    from pcs_sim.config import safety_limits

    point = find_backend(config.backend)
    setup = SiteSetup(
        options=config.backends.get(point.name, {}),
        strings=tuple(string.name for string in config.strings),
        limits=safety_limits(config),
        port=port,
        config=config,
        simulation=simulation,
    )
    if point.name in BUILT_IN:  # Their errors are worded already.
        device: Device = point.load()(setup)
        return device
    return _open_outsider(point, setup)


def _open_outsider(point: EntryPoint, setup: Setup) -> Device:
    def broken(how: str) -> InputError:
        return InputError(f'backend "{point.name}" ({point.value}) is broken: {how}')

    try:
        opener: Callable[[Setup], object] = point.load()
    except (Exception, SystemExit) as error:
        raise broken(f"it cannot be loaded: {type(error).__name__}: {error}") from error
    try:
        device = opener(setup)
    except HalError:
        raise
    except ValueError as error:
        raise InputError(f"backends.{point.name}: {error}") from error
    except (Exception, SystemExit) as error:
        raise broken(f"it did not open: {type(error).__name__}: {error}") from error
    if not isinstance(device, Device):
        raise broken(f"it gave a {type(device).__name__}, not a hal.Device")
    if lack := _lack(device):
        with suppress(Exception):  # Closing may need the very method that is missing.
            device.close()
        raise broken(lack)
    return device


def _lack(device: Device) -> str | None:
    """Found now, and not when the way to safety first needs the missing method."""
    backend = getattr(device, "backend", None)
    if not isinstance(backend, Backend):
        return "its backend is not a hal.Backend"
    missing = [
        f"{part}.{method}()"
        for part in PARTS
        for method in vars(Backend.__annotations__[part])
        if not method.startswith("_")
        and not callable(getattr(getattr(backend, part), method, None))
    ]
    return f"it lacks {', '.join(missing)}" if missing else None
