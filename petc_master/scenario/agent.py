"""The keys of an agent."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from petc_master.errors import suggest
from petc_master.scenario.base import NonNegative, Spec
from petc_master.scenario.expressions import named_senders, parse
from petc_master.scenario.fields import Code, Label, LawExpression, TimeExpression
from petc_master.scenario.network import ClockSpec
from petc_master.scenario.payload import PayloadSpec
from petc_master.scenario.table_keys import TableSignal
from petc_master.scenario.triggers import DynamicTrigger, TriggerSpec

RESULT_COLUMNS = ("time", "agent", "sent", "eta", "lateness", "age")


class PythonLaw(Spec):
    python: Code


def _form(value: Any) -> str:
    return "(table)" if isinstance(value, dict | Spec) or callable(value) else "(text)"


def _as_aliases(names: Any) -> Any:
    if isinstance(names, dict):
        return names
    if (
        not isinstance(names, list)
        or not all(isinstance(name, str) for name in names)
        or len(set(names)) < len(names)
    ):
        raise ValueError('this is not a list of different names\nWrite it as ["x", "v"].')
    return {name: name for name in names}


Signal = Annotated[
    Annotated[TimeExpression, Tag("(text)")] | Annotated[TableSignal, Tag("(table)")],
    Discriminator(_form),
]
Law = Annotated[
    Annotated[LawExpression, Tag("(text)")]
    | Annotated[
        PythonLaw,
        BeforeValidator(lambda law: {"python": law} if callable(law) else law),
        Tag("(table)"),
    ],
    Discriminator(_form),
]
# From the name in expressions and results to the plant's variable.
Aliases = Annotated[
    dict[Label, str],
    BeforeValidator(_as_aliases, json_schema_input_type=list[str] | dict[str, str]),
]


class AgentSpec(Spec):
    plant: str
    outputs: Annotated[Aliases, Field(min_length=1)]
    inputs: Aliases = {}
    record: Aliases = {}
    control: dict[Label, Law] = {}
    signals: dict[Label, Signal] = {}
    references: dict[Label, Signal] = {}
    noise: dict[str, NonNegative] = {}
    payload: PayloadSpec | None = None
    clock: ClockSpec
    trigger: TriggerSpec = DynamicTrigger.model_construct(kind="dynamic")

    def variable(self, name: str) -> str:
        """The plant's variable behind one of this agent's names."""
        return self.outputs.get(name) or self.inputs.get(name) or self.record.get(name) or name

    def held_expressions(self) -> dict[str, str]:
        """The laws that are expressions, and ς and H̲, by their keys."""
        texts = {f"control.{key}": law for key, law in self.control.items() if isinstance(law, str)}
        if isinstance(self.trigger, DynamicTrigger):
            texts["trigger.varsigma"] = self.trigger.varsigma
            texts["trigger.h_lower"] = self.trigger.h_lower
        return texts

    def named_senders(self) -> set[str]:
        texts = self.held_expressions().values()
        return {sender for text in texts for sender in named_senders(parse(text))}

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        columns = [*self.outputs, *self.control, *self.signals, *self.record]
        columns += [f"measured.{name}" for name in self.noise]
        for name in columns:
            if name in RESULT_COLUMNS:
                raise ValueError(
                    f"'{name}' is also a column that every result has\n"
                    f'Give it an alias in outputs, inputs or record: {{ my_{name} = "{name}" }}.'
                )
            if columns.count(name) > 1 or (name in self.inputs and name in self.outputs):
                raise ValueError(
                    f"'{name}' stands more than once in outputs, control, signals and record\n"
                    "An input takes one driver, and all four are recorded: keep one of them."
                )
        encoded = self.payload if isinstance(self.payload, dict) else {}
        for what, names in (("noise on", self.noise), ("a payload for", encoded)):
            for name in names:
                if name not in self.outputs:
                    remedy = suggest(name, self.outputs)
                    raise ValueError(f"{what} '{name}', not an output\n{remedy}")
        return self
