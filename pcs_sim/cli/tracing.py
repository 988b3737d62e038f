"""The options --trace and --watch, which simulate and bench share."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hal.events import Listener

if TYPE_CHECKING:
    from pcs_sim.config import Config


def _checked(path: Path | None) -> Path | None:
    if path is not None:
        from pcs_sim.trace import check_trace_name

        check_trace_name(path)
    return path


TraceFile = Annotated[
    Path | None,
    Option(
        "--trace",
        metavar="FILE",
        callback=_checked,
        help="Write every state, switch and sample to FILE.vcd or FILE.jsonl.",
    ),
]
Watch = Annotated[bool, Option("--watch", help="Show the controller at work.")]


def tracing(stack: ExitStack, path: Path | None, config: "Config") -> list[Listener]:
    """The listeners that --trace asks for. The file is finished when the stack closes."""
    from pcs_sim.trace import open_trace

    return [] if path is None else [stack.enter_context(open_trace(path, len(config.strings)))]
