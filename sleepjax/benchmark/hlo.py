"""What a compiled program launches, read from XLA's optimised HLO text."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_INSTRUCTION = re.compile(
    r"  (?:ROOT )?%(?P<name>\S+) = (?P<shape>.+?) (?P<opcode>[a-z][a-z0-9\-]*)"
    r"\((?P<operands>.*?)\)(?P<rest>, .*|)$"
)
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(?P<bits>\d+)\w*)\[(?P<dims>[\d,]*)\](?P<layout>\{.*?\})?")
_REFERENCE = re.compile(r"%([\w.\-]+)")
_SCOPE = re.compile(
    r"\b(?:network|heads|losses)\.[\w.]+|\b(?:optimizer|augmentation|input)(?=[/)])"
)
_COLLECTIVES = "all-reduce", "all-gather", "all-to-all", "reduce-scatter", "collective-"
_NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_NO_LAUNCH_CALLS = '"AllocateBuffer"', '"ConcatBitcast"'


class Launch(NamedTuple):
    """One operation of a program.

    Attributes
    ----------
    layer : str
        The layer, loss or other part of the step that it belongs to. Of several that XLA has
        fused, it is the one that XLA names.
    trips : int
        How often the loops around it run it.
    cycles : int or None
        The TPU compiler's estimate for one trip, where it gives one.
    traffic : tuple of int
        The bytes of each array in main memory that it reads or writes.
    """

    opcode: str
    layer: str
    is_backward: bool
    trips: int
    cycles: int | None
    traffic: tuple[int, ...]

    @property
    def is_collective(self) -> bool:
        return self.opcode.startswith(_COLLECTIVES)

    def seconds(self, clock_hz: float, bytes_per_s: float) -> float:
        """Over all trips: the compiler's cycles, or else the time to move its bytes."""
        if self.cycles is not None:
            return self.trips * self.cycles / clock_hz
        return 0.0 if self.is_collective else self.trips * sum(self.traffic) / bytes_per_s


def read_launches(text: str) -> list[Launch]:
    """Every operation that runs. Of a conditional's branches, the dearest is taken."""
    computations: dict[str, list[re.Match[str]]] = {}
    current: list[re.Match[str]] = []
    entry = ""
    for line in text.splitlines():
        if line.startswith(("%", "ENTRY")) and line.endswith("{"):
            name = _REFERENCE.findall(line)[0]
            entry = name if line.startswith("ENTRY") else entry
            current = computations[name] = []
        elif instruction := _INSTRUCTION.match(line):
            current.append(instruction)
    return list(_walk(computations, entry, 1))


def _walk(computations: dict[str, list[re.Match[str]]], name: str, trips: int) -> Iterator[Launch]:
    shapes = {instruction["name"]: instruction["shape"] for instruction in computations[name]}
    for instruction in computations[name]:
        opcode, rest = instruction["opcode"], instruction["rest"]
        called = dict(re.findall(r"(body|condition|to_apply)=%([\w.\-]+)", rest))
        if opcode == "while":
            count = _trip_count(rest, computations[called["condition"]])
            yield from _walk(computations, called["body"], trips * count)
        elif opcode == "call":
            yield from _walk(computations, called["to_apply"], trips)
        elif opcode == "conditional":
            branches = (list(_walk(computations, b, trips)) for b in _REFERENCE.findall(rest))
            yield from max(branches, key=lambda found: sum(each.seconds(1, 500) for each in found))
        elif launch := _launch(instruction, shapes, trips):
            yield launch


def _launch(instruction: re.Match[str], shapes: dict[str, str], trips: int) -> Launch | None:
    opcode, rest = instruction["opcode"], instruction["rest"]
    cycles = re.search(r'estimated_cycles":"(\d+)', rest)
    # A copy that starts and is done later runs in the background. A collective counts once.
    waits = opcode.endswith("-done") or (
        opcode.endswith("-start") and not opcode.startswith(_COLLECTIVES)
    )
    if not cycles and (waits or opcode in _NO_LAUNCH or any(c in rest for c in _NO_LAUNCH_CALLS)):
        return None
    touched = [shapes.get(name, "") for name in _REFERENCE.findall(instruction["operands"])]
    touched = (
        touched[1:2] * 2 if opcode == "dynamic-update-slice" else [instruction["shape"], *touched]
    )
    path = "".join(re.findall(r'op_name="([^";]*)', rest))
    return Launch(
        opcode=opcode,
        layer=(_SCOPE.findall(path) or ["other"])[-1],
        is_backward="transpose(" in path,
        trips=trips,
        cycles=int(cycles[1]) if cycles else None,
        traffic=tuple(size for shape in touched for size in _main_memory_bytes(shape)),
    )


def _trip_count(attributes: str, condition: list[re.Match[str]]) -> int:
    """The GPU compiler notes it. On a TPU it is the bound that the loop's counter is held to."""
    if noted := re.search(r'known_trip_count":\{"n":"(\d+)', attributes):
        return int(noted[1])
    counters = (line for line in condition if line["shape"].startswith("s32[]"))
    return max([1, *(int(line["operands"]) for line in counters if line["opcode"] == "constant")])


def _main_memory_bytes(shape: str) -> Iterator[int]:
    for array in _ARRAY.finditer(shape):
        if "S(" not in (array["layout"] or ""):  # Other memory spaces are on the chip.
            size = math.prod(int(n) for n in array["dims"].split(",") if n)
            yield size * int(array["bits"] or 8) // 8
