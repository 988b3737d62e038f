from pathlib import Path

from pcs_sim.testing import BackendContract


class TestToy(BackendContract):
    config = Path(__file__).with_name("toy.toml")
