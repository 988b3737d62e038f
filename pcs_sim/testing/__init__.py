"""The tests that every backend must pass, for its own package to run. They need pytest."""

import pytest

pytest.register_assert_rewrite("pcs_sim.testing.contract")

from pcs_sim.testing.contract import BackendContract  # noqa: E402

__all__ = ["BackendContract"]
