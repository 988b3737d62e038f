"""What MicroPython's compiler provides by itself, so that CPython can run loop.py as it is."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias, TypeVar

    T = TypeVar("T")
    ptr32: TypeAlias = Any
else:
    ptr32 = object


def const(value: int) -> int:
    return value


class micropython:
    @staticmethod
    def viper(function: "T") -> "T":
        return function
