"""Either backend, as its user needs it: opened, handed over, and left safe."""

from typing import Any, Protocol

from hal import Backend
from pcs_sim.config import Config
from pcs_sim.store import Store


class Hardware(Protocol):
    backend: Backend
    speed: float  # Of its clock against the real one.
    identity: str
    simulated: bool  # The emulated rig is, too.
    rests_generating: bool

    def clear_trip(self) -> None: ...

    def recall(self, store: Store) -> None:
        """Take up what the store knows about this hardware."""

    def remember(self, store: Store) -> None:
        """Write down whatever the next start will need."""

    def close(self) -> None: ...


def open_hardware(config: Config, simulation: dict[str, Any] | None) -> Hardware:
    """simulation is where the store's simulated plant has got to. Raises LinkLost."""
    if config.backend == "sim":
        from pcs_sim.backends.simulated import SimulatedHardware

        return SimulatedHardware.paced(config, simulation)
    from pcs_sim.backends.rig import RigHardware

    return RigHardware(config)
