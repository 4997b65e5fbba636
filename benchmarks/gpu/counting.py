"""Counting what a compiled program would do, from the text of its optimised HLO."""

import dataclasses
import math
import re
from typing import NamedTuple

# Taken for a loop whose length depends on the data.
ASSUMED_TURNS = 8
# These only name memory. Any other instruction outside a fusion is taken to launch a kernel.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.M | re.S)
_INSTRUCTION = re.compile(
    r"%(?P<name>\S+) = (?P<type>\(.*?\)|\S+) (?P<opcode>[\w-]+)"
    r"\((?P<operands>[^)\n]*)\)(?P<attributes>.*)"
)
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(?P<bits>\d+))\[(?P<sizes>[^\]]*)\]")
_NAME = re.compile(r"%([^\s,}]+)")


@dataclasses.dataclass(frozen=True, order=True)
class Counts:
    launches: int = 0
    round_trips: int = 0  # Times that the host waits for a value, to choose what runs next.
    traffic: int = 0  # Bytes in each kernel's operands and results, whether it reads all or not.

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(sum, zip(vars(self).values(), vars(other).values(), strict=True)))

    def __mul__(self, times: int) -> "Counts":
        return Counts(*(times * each for each in vars(self).values()))


class _Instruction(NamedTuple):
    opcode: str
    size: int
    operands: list[str]
    attributes: str

    def called(self, role: str) -> list[str]:
        """The computations that the attributes ending in `role` name."""
        values = re.findall(role + r"=(\{[^}]*\}|\S+)", self.attributes)
        return _NAME.findall(" ".join(values))


def _bytes(type: str) -> int:
    return sum(
        math.prod(map(int, re.findall(r"\d+", array["sizes"]))) * int(array["bits"] or 8) // 8
        for array in _ARRAY.finditer(type)
    )


def _instructions(body: str) -> dict[str, _Instruction]:
    return {
        found["name"]: _Instruction(
            found["opcode"],
            _bytes(found["type"]),
            _NAME.findall(found["operands"]),
            found["attributes"],
        )
        for found in _INSTRUCTION.finditer(body)
    }


def count(hlo: str) -> Counts:
    """For one run. A conditional is taken to run the branch with the most launches."""
    bodies = {"" if entry else name: body for entry, name, body in _COMPUTATION.findall(hlo)}

    def of_computation(name: str) -> Counts:
        instructions = _instructions(bodies[name])
        return sum((of_instruction(each, instructions) for each in instructions.values()), Counts())

    def of_instruction(step: _Instruction, others: dict[str, _Instruction]) -> Counts:
        if step.opcode in _FREE:
            return Counts()
        if step.opcode == "call":
            return of_computation(*step.called("to_apply"))
        if step.opcode == "conditional":
            return max(map(of_computation, step.called("_computations?"))) + Counts(round_trips=1)
        if step.opcode == "while":
            body = of_computation(*step.called("body"))
            if turns := re.search(r"known_trip_count\D+(\d+)", step.attributes):
                return body * int(turns[1])
            condition = of_computation(*step.called("condition"))
            return (body + condition + Counts(round_trips=1)) * ASSUMED_TURNS
        return Counts(1, 0, step.size + sum(others[name].size for name in step.operands))

    return of_computation("")
