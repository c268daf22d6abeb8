"""NAME_laws.h: the constants and laws, which are all that the agent's code has of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

from petc_master.etm.baselines import static_rule
from petc_master.etm.design import Design
from petc_master.etm.dynamic import dynamic_rule
from petc_master.export import c_values as c
from petc_master.export.agent import ExportedAgent
from petc_master.export.c_expressions import Expressions
from petc_master.export.liveness import Liveness
from petc_master.export.names import comment
from petc_master.export.needs import left_out_in_words
from petc_master.network.payload import payload_of
from petc_master.scenario.expressions import Constant, Node, parse, reads_time
from petc_master.scenario.triggers import BaselineTrigger, DynamicTrigger, threshold_in_time


@dataclass(frozen=True)
class _Function:
    name: str
    key: str
    text: str
    node: Node


def laws_header(agent: ExportedAgent) -> list[str]:
    functions = list(_functions(agent))
    # After two hours a float no longer tells one millisecond from the next.
    is_float = agent.is_float and not any(reads_time(each.node) for each in functions)
    expressions, code = Expressions(agent, is_float=is_float), []
    for each in functions:
        with agent.scenario.blame(agent.name, each.key):
            code += ["", *comment(each.text), *expressions.function(each.name, each.node)]
    with agent.scenario.blame(agent.name, "trigger"):
        rule = _rule(agent)
    why = " /* since they read the time */" * (agent.is_float and not is_float)
    return [
        *comment(
            f"The constants and laws of agent {agent.name}. Export again to change them.",
            left_out_in_words(agent),
        ),
        "",
        f"typedef {'float' if is_float else 'double'} law_real;{why}",
        f"#define LAW(function) function{'##f' * is_float}",
        '#include "petc_operations.h"',
        "",
        *rule,
        "",
        *_network(agent),
        *_tables(agent, expressions),
        *code,
        "",
        *_control(agent),
        *_consensus_h_lower(agent),
    ]


def _functions(agent: ExportedAgent) -> Iterator[_Function]:
    spec, trigger = agent.spec, agent.spec.trigger
    for number, (name, law) in enumerate(agent.laws.items(), start=1):
        yield _Function(f"law{number}", f"control.{name}", f"{name} = {spec.control[name]}", law)
    if isinstance(trigger, DynamicTrigger):
        for name, text in (("varsigma", trigger.varsigma), ("h_lower", trigger.h_lower)):
            yield _Function(name, f"trigger.{name}", f"{name} = {text}", parse(text))
    elif isinstance(trigger, BaselineTrigger):
        text = threshold_in_time(trigger) or "0"
        yield _Function("threshold_in_time", "trigger", f"On top of RULE's: {text}", parse(text))
    else:
        yield _Function("varsigma", "trigger", "The consensus form has none.", Constant(0.0))


def _rule(agent: ExportedAgent) -> list[str]:
    trigger = agent.spec.trigger
    if isinstance(trigger, BaselineTrigger):
        kind, members = "static_rule", _static(agent, trigger)
    else:
        kind, members = "dynamic_rule", _dynamic(agent, agent.timing.designs[agent.name])
    keys = trigger.model_dump(by_alias=True, exclude_none=True, exclude={"varsigma", "h_lower"})
    keys = {"kind": trigger.kind} | keys
    return [
        *comment(", ".join(f"{key} = {value}" for key, value in keys.items())),
        *c.defines("", {"IS_DYNAMIC": kind == "dynamic_rule"}),
        *c.array(f"{kind} RULE", (f".{name} = {value}" for name, value in members.items())),
    ]


def _reals(agent: ExportedAgent, owner: object, names: str, path: str = "") -> dict[str, str]:
    return {
        path + name: c.constant(getattr(owner, name), is_float=agent.is_float)
        for name in names.split()
    }


def _static(agent: ExportedAgent, trigger: BaselineTrigger) -> dict[str, str]:
    rule = static_rule(trigger)
    reals = _reals(agent, rule, "threshold output_ratio input_ratio")
    return {"period": c.ticks(rule.period)} | reals


def _dynamic(agent: ExportedAgent, design: Design) -> dict[str, str]:
    rule = dynamic_rule(design)
    discriminant = rule.phi0.discriminant
    return {
        **_reals(agent, rule.phi0, "start a b c omega zero_time", "phi0."),
        "phi0.discriminant": str((discriminant > 0) - (discriminant < 0)),
        **_reals(agent, rule, "gamma receivers decay h_gain slack"),
        **_reals(agent, rule, "phi0_at_miet level_after_sending"),
        "tau_miet": c.ticks(rule.tau_miet),
        "tau_max": c.ticks(rule.tau_max),
        "conservative": str(rule.conservative).lower(),
    }


def _network(agent: ExportedAgent) -> Iterator[str]:
    liveness = Liveness(agent)
    senders = [
        c.braced(
            [len(outputs), f"{liveness.overtaking(name)}u", c.ticks(liveness.dead_after(name))]
        )
        for name, outputs in agent.senders.items()
    ]
    yield from c.array("sender_facts SENDERS[]", senders or ["{0, 0, 0}"])
    transit = c.ticks(liveness.transit), "no packet of the design is under way for so long"
    yield from c.defines("", {"TRANSIT_NS": transit})
    if agent.name in agent.senders:
        yield from c.defines("", {"SELF_LINK": agent.indices["from", agent.name]})
    payload = payload_of(agent.spec)
    yield from c.defines("", {"IS_ROUNDED": bool(payload.rounded_fields)})
    if payload.rounded_fields:
        yield from c.fields(payload.fields)


def _tables(agent: ExportedAgent, expressions: Expressions) -> Iterator[str]:
    if expressions.tables:
        end = c.ticks(agent.scenario.stop), "the rows reach to the scenario's stop time"
        yield from ["", *c.defines("", {"TABLES_END_NS": end})]
    for table, name in expressions.tables.items():
        rows = zip(table.times.tolist(), table.values.tolist(), strict=True)
        yield from c.array(f"row {name}[]", (c.braced(map(c.number, row)) for row in rows))


def _control(agent: ExportedAgent) -> Iterator[str]:
    yield f"static void control(const {agent.prefix}_agent *agent, bool *defined, real u[]) {{"
    for number, name in enumerate(agent.laws, start=1):
        yield f"    u[{agent.indices['control', name]}] = (real)law{number}(agent, defined);"
    if not agent.laws:
        yield "    (void)agent, (void)defined, (void)u;"
    yield "}"


def _consensus_h_lower(agent: ExportedAgent) -> list[str]:
    if agent.spec.trigger.kind != "consensus":
        return []
    return [
        "",
        "/* h_lower = |u| */",
        f"static real h_lower(const {agent.prefix}_agent *agent, bool *defined) {{",
        "    (void)defined;",
        f"    return norm(agent->u, {agent.prefix.upper()}_INPUTS);",
        "}",
    ]
