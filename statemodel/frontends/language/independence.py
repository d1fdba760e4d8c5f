"""Refusing a diagram in which one thing would have to be both shared and separate."""

from statemodel.diagnostics import error
from statemodel.model.blocks import Block, Copy, Repairable, Standby, blocks_in


def check_independence(root: Block) -> None:
    _check(root, set())


def _check(root: Block, checked: set[Block]) -> None:
    # Where each block lies: in the open, in a `repairable`, or at one position of a `standby`.
    homes: dict[Block, tuple[Block, int] | None] = {}
    originals: dict[Block, Copy] = {}
    pending: list[tuple[Block, tuple[Block, int] | None]] = [(root, None)]
    while pending:
        block, home = pending.pop()
        if block in homes:
            if homes[block] != home:
                owner = (home or homes[block] or (root, 0))[0]
                kind = "a `standby`, whose members wait unused" if isinstance(owner, Standby) else "a `repairable`"
                message = f"`{block.label}` lies inside {kind}, so it cannot also be used beside that place"
                raise error(message, owner.span, "declare another block like it, or use `copies`")
            continue
        homes[block] = home
        if isinstance(block, Copy):
            originals.setdefault(block.members[0], block)
        else:
            is_sealed = isinstance(block, Standby | Repairable)
            pending += [(member, (block, n) if is_sealed else home) for n, member in enumerate(block.members)]
    for original, copy in originals.items():
        if both := next((each for each in blocks_in(original) if each in homes), None):
            message = f"`{both.label}` is used both inside `copies` and plainly outside it"
            remedy = "take it out of the copies if they share it; if each has its own, declare another for the outside"
            raise error(message, copy.span, remedy)
        if original not in checked:
            checked.add(original)
            _check(original, checked)
