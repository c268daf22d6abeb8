"""Where each value lies in the runtime's array, and how loops and tables are numbered."""

from petc_master.modelica.flat.model import Lookup, Relation
from petc_master.modelica.structure.sorting import Block, leaves
from petc_master.modelica.structure.system import System


class Layout:
    def __init__(self, system: System) -> None:
        model = system.model
        # The hot ones first.
        hot = [model.time, *system.states, *system.rates, *system.inputs]
        outputs = [v for v in model.variables if v.role == "output"]
        shown = [v for v in model.variables if not v.is_hidden]
        self.public = list(dict.fromkeys([*hot, *outputs, *shown]))

        def moving(blocks: list[Block]) -> list[Block]:
            return [b for b in leaves(blocks) if b.is_relation and b not in system.motion.resting]

        # In the order of the runtime's switches.h.
        self.switch_groups = [
            system.kinks,
            system.turns,
            moving(system.rate_blocks),
            moving(system.output_blocks),
            [b for b in system.blocks if b.is_relation and b in system.motion.resting],
            system.phases,
        ]
        self.switches = [block for group in self.switch_groups for block in group]
        self.switch_number = {block.unknowns[0]: k for k, block in enumerate(self.switches)}
        self.indicators = sum(map(len, self.switch_groups[:-2]))

        # After the public ones: the switches' arguments, their sides, the assertions, the rest.
        checks = [check.unknowns[0] for group in system.checks for check in group]
        rest = [v for v in model.variables if v.is_hidden and v not in self.switch_number]
        first = len(self.public) + len(self.switches)
        self.reference = {v: i for i, v in enumerate(self.public)}
        self.reference |= {v: i for i, v in enumerate([*self.switch_number, *checks, *rest], first)}
        self.size = len(self.reference) + len(self.switches)

        everything = [*system.start_blocks, *system.blocks]
        self.loops = [block for block in leaves(everything) if block.is_loop]
        self.mixed_loops = [block for block in everything if block.parts]
        self.numbers: list[float] = []  # the edges of all switches, and the entries of all tables
        self.offsets: dict[tuple[float, ...], int] = {}
        for block in (*self.switches, *leaves(system.blocks)):
            match block.operator:
                case Relation(edges=tuple(numbers)) | Lookup(entries=numbers):
                    if self.offsets.setdefault(numbers, len(self.numbers)) == len(self.numbers):
                        self.numbers += numbers
