"""What the control loop shows to the page and the broker. Only that loop writes it."""

import time
from dataclasses import dataclass, field
from typing import Any

from pcs_sim.diagnoser import site_status
from pcs_sim.store import Store


@dataclass
class Live:
    state: str = "starting"
    fault: str | None = None
    trouble: str | None = None  # With the store.
    now_s: float = field(default_factory=time.time)

    def status(self, store: Store) -> dict[str, Any]:
        stored = site_status(store, True, self.now_s)
        return {**stored, "state": self.state, "fault": self.fault, "store_trouble": self.trouble}
