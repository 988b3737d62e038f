"""Reading a configuration, with errors that name the file, the key, its unit and its range."""

import tomllib
from difflib import get_close_matches
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeVar, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pcs_sim.config.checks import conflicts
from pcs_sim.config.describe import allowed, table_of
from pcs_sim.config.schema import Config
from pcs_sim.config.syntax import explain_syntax
from pcs_sim.errors import InputError
from pcs_sim.system import read_text

T = TypeVar("T", bound=BaseModel)

MOST_BYTES = 1_000_000
MOST_PROBLEMS = 2
NAME_RULE = "1 to 64 characters on one line, with no space at either end"
TEXT_RULES = {
    "site_id": "1 to 64 lower-case letters, digits, - or _",
    "prefix": "letters, digits, - and _, with / between levels",
    "host": "a host name or address",
    "module": "a name of 1 to 200 characters",
    "cec": "a name of 1 to 200 characters",
}


def _shipped() -> Traversable:
    return resources.files("pcs_sim.config") / "shipped"


def shipped_files() -> list[Traversable]:
    return list(_shipped().iterdir())


def shipped_names() -> list[str]:
    return sorted(f.name.removesuffix(".toml") for f in shipped_files() if f.name.endswith(".toml"))


def shipped_text(name: str) -> str:
    return (_shipped() / f"{name}.toml").read_text(encoding="utf-8")


def config_text(file: str | Path) -> str:
    """Read a file, or the shipped configuration of that name if there is no such file."""
    if str(file) in shipped_names() and not Path(file).is_file():
        return shipped_text(str(file))
    return read_text(Path(file), MOST_BYTES)


def load_config(file: str | Path) -> Config:
    return parse_config(config_text(file), str(file))


def parse_config(text: str, source: str) -> Config:
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: not valid TOML: {explain_syntax(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{source}: not valid TOML: nested too deeply") from None
    config = validated(Config, keys, source)
    if problems := list(conflicts(config)):
        raise _refusal(source, problems)
    return config


def validated(table: type[T], keys: dict[str, Any], source: str) -> T:
    try:
        return table.model_validate(keys)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise _refusal(source, [_explain(table, detail) for detail in details]) from None


def _refusal(source: str, problems: list[str]) -> InputError:
    lines = [f"{source}: {problem}" for problem in problems[:MOST_PROBLEMS]]
    more = len(problems) - len(lines)
    return InputError("\n".join(lines) + (f" (and {more} more)" if more else ""))


def _explain(table: type[BaseModel], detail: ErrorDetails) -> str:
    if not detail["loc"]:
        return str(detail["ctx"]["error"])
    path, key, field = "", "", None
    for part in detail["loc"]:
        if isinstance(part, int):
            path += f"[{part + 1}]"
            continue
        if field and get_origin(field.annotation) is dict:
            break  # Its keys are not ours.
        table = (table_of(field) if field else None) or table
        path, key, field = f"{path}.{part}".lstrip("."), part, table.model_fields.get(part)
    if field is None:
        near = get_close_matches(key.lower(), table.model_fields, n=1)
        hint = f"did you mean {near[0]}?" if near else f"known: {', '.join(table.model_fields)}"
        return f"{path}: unknown key; {hint}"
    if detail["type"] == "value_error":
        return f"{path}: {detail['ctx']['error']}"
    if detail["type"] == "missing":
        return f"{path} is missing: give {allowed(key, field)}"
    if detail["type"].startswith("string_") and isinstance(detail["input"], str):
        return f"{path}: must be {TEXT_RULES.get(key, NAME_RULE)}"
    value = detail["input"]
    shown = "" if isinstance(value, dict | list) else f" = {value!r:.40}"
    quoted = isinstance(value, str) and detail["type"] in ("int_type", "float_type", "bool_type")
    hint = ", without quotes" if quoted else ""
    return f"{path}{shown}: must be {allowed(key, field)}{hint}"
