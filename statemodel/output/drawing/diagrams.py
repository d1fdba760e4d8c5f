"""What a drawing of a block diagram shows."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from statemodel.diagnostics import Diagnostic, option, warning
from statemodel.model import numbers
from statemodel.model.blocks import Block, Chance, Copy, Group, Life, Network, Repairable, Standby, blocks_in
from statemodel.model.safety import VotedGroup
from statemodel.output.digits import estimate_text
from statemodel.output.phrases import basis_text, clipped, counted

if TYPE_CHECKING:
    from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis

# What is drawn unasked, what a picture holds, and what a .dot file holds.
_READABLE_BOXES, _DRAWABLE_BOXES, _WRITABLE_BOXES = 80, 600, 10_000
_MOST_DIAGRAMS = 6
_LONGEST_LINE = 36


class _Detail(NamedTuple):
    """The most that are drawn one by one."""

    copies: float  # In a row, of one block.
    members: float  # Of a group.
    links: float  # Of a network, which is otherwise one box.


_EVERY_BOX = _Detail(math.inf, math.inf, math.inf)
_FEW_COPIES = _EVERY_BOX._replace(copies=4)
_FEW_BOXES = _FEW_COPIES._replace(members=16, links=40)


class Sketch(NamedTuple):
    kind: str  # `element`, `omitted`, `series`, `parallel`, `standby` or `network`.
    lines: tuple[str, ...]  # The name, then what it is, and its value.
    members: tuple["Sketch", ...] = ()
    badge: str = ""  # At the place where parallel branches meet.
    is_shared: bool = False
    network: Network | None = None


class Sheet(NamedTuple):
    title: str
    sketches: list[Sketch]
    caption: list[str]
    omissions: list[Diagnostic]  # What was left out without being asked.


def chosen_sheet(diagrams: Sequence["DiagramAnalysis"], form: str, depth: int | None = None) -> Sheet:
    """What was asked for, within the room that a file of this form has."""
    room = _READABLE_BOXES if depth is None else _WRITABLE_BOXES if form == "dot" else _DRAWABLE_BOXES
    sketches, omissions, caption = [], [], []
    for diagram in diagrams[:_MOST_DIAGRAMS]:
        sketcher, label = _Sketcher(diagram, depth, room), diagram.block.label
        sketches.append(sketcher.sketch())
        caption.append(f"{clipped(label, 60)}: each value is the {basis_text(diagram)}.")
        if sketcher.is_partial and depth is None:
            omissions.append(
                warning(f"`{label}` is drawn in part", help=f"choose with {option('--block')} or {option('--depth')}")
            )
        elif sketcher.is_partial:
            remedy = f"choose a part with {option('--block')}; a .dot file holds {_WRITABLE_BOXES:,} boxes"
            omissions.append(warning(f"`{label}` is drawn in part, as it has over {room:,} boxes", help=remedy))
    if len(diagrams) > len(sketches):
        omissions.append(
            warning(
                f"only {len(sketches)} of {len(diagrams)} blocks are drawn", help=f"choose with {option('--block')}"
            )
        )
    if any(map(_has_shared, sketches)):
        caption.append("A shaded block is one thing that is drawn in several places.")
    return Sheet(clipped(diagrams[0].model.title, 120), sketches, caption, omissions)


def _has_shared(sketch: Sketch) -> bool:
    return sketch.is_shared or any(map(_has_shared, sketch.members))


def _original(block: Block) -> Block:
    while isinstance(block, Copy):
        block = block.members[0]
    return block


def _opened(block: Block, depth: int, detail: _Detail) -> list[Block | int]:
    """The members that are drawn, if any. A number stands for so many that are left out."""
    if not depth or not isinstance(block, Group | Network | Standby):
        return []
    if isinstance(block, Network):
        return list(block.members) if len(block.members) <= detail.links else []
    found: list[Block | int] = []
    for _, run in groupby(block.members, lambda each: each.members[0] if isinstance(each, Copy) else object()):
        alike = list(run)
        found += alike if len(alike) <= detail.copies else [alike[0], len(alike) - 2, alike[-1]]
    if len(found) <= detail.members:
        return found
    kept = int(detail.members) // 2
    left_out = sum(each if isinstance(each, int) else 1 for each in found[kept:-1])
    return [*found[:kept], left_out, found[-1]]


class _Sketcher:
    """Opens as many levels as fit the room, up to the given depth, and then hides as few members as it can."""

    def __init__(self, diagram: "DiagramAnalysis", depth: int | None, room: int) -> None:
        self._diagram, root = diagram, diagram.block
        uses = (each for block in blocks_in(root) if not isinstance(block, Copy) for each in block.members)
        self._shared = {block for block, number in Counter(uses).items() if number > 1}

        @cache
        def boxes(block: Block, levels: int, detail: _Detail) -> int:
            members = _opened(block, levels, detail)
            return sum(1 if isinstance(m, int) else boxes(_original(m), levels - 1, detail) for m in members) or 1

        top, wanted = _original(root), root.depth if depth is None else min(depth, root.depth)
        self._depth = min(wanted, 1)
        while self._depth < wanted and boxes(top, self._depth + 1, _FEW_BOXES) <= room:
            self._depth += 1
        # Copies are all alike, so a picture that nobody shaped is whole without most of them.
        whole = _FEW_COPIES if depth is None else _EVERY_BOX
        fitting = (detail for detail in (whole, _FEW_COPIES) if boxes(top, self._depth, detail) <= room)
        self._detail = next(fitting, _FEW_BOXES)
        self.is_partial = boxes(top, self._depth, self._detail) < boxes(top, wanted, whole)

    def sketch(self) -> Sketch:
        return self._sketch(self._diagram.block, self._depth)

    def _sketch(self, block: Block, depth: int) -> Sketch:
        name, is_shared, original = block.name, block in self._shared, block
        while isinstance(original, Copy):
            name = name or (original.label if original.members[0].name else "")
            original = original.members[0]
        value = self._diagram.value(original)
        letter = self._diagram.basis.function[0].upper()
        shown = "" if isinstance(value, str) else f"{letter} = {estimate_text(value, True, 4)}"
        name = clipped(name, _LONGEST_LINE)
        members = tuple(
            Sketch("omitted", ("", f"{each:,} more")) if isinstance(each, int) else self._sketch(each, depth - 1)
            for each in _opened(original, depth, self._detail)
        )
        if not members:
            return Sketch("element", (name, *self._described(original), shown), is_shared=is_shared)
        if isinstance(original, Network):
            return Sketch("network", (name, shown), members, "", is_shared, original)
        if not isinstance(original, Group):
            return Sketch("standby", (name, shown), members, "standby", is_shared)
        badge = f"{original.needed}/{len(original.members)}" if original.kind == "k_of_n" else ""
        return Sketch("series" if original.kind == "series" else "parallel", (name, shown), members, badge, is_shared)

    def _described(self, block: Block) -> list[str]:
        if isinstance(block, Repairable) and block.repair.law.name != "exponential":
            return [*self._described(block.members[0]), f"repair {self._described(block.repair)[0]}"]
        if isinstance(block, Repairable):
            time = numbers.show(numbers.invert(block.repair.law.values[0]), 4)
            return [*self._described(block.members[0]), f"repair {time} {self._diagram.model.time_unit.symbol}"]
        if isinstance(block, Life) and not block.parts:
            return [f"{block.law.name}({', '.join(numbers.show(value, 4) for value in block.law.values)})"]
        if isinstance(block, VotedGroup):
            interval = f"{numbers.show(numbers.tidy(block.design.interval), 5)} {self._diagram.model.time_unit.symbol}"
            return [f"{block.design.needed}oo{block.channels}", f"test {interval}"]
        if isinstance(block, Chance):
            return ["constant"]
        if isinstance(block, Group | Network | Standby):
            kind = block.kind if isinstance(block, Group) else type(block).__name__.lower()
            kind = f"{block.needed} needed" if isinstance(block, Group) and kind == "k_of_n" else kind
            return [f"{kind} of {counted(len(block.members), 'block')}"]
        return self._described(block.members[0]) if block.members else [clipped(block.written, _LONGEST_LINE)]
