"""Draw a nonlinear loop, as a model with its scenario and as functions for numpy.

Its formulas are written once, in Python, in coordinates s of size 1 that rest at 0. The model's own
states x have other units and offsets.
"""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import tomli_w

PLAIN = "sin cos tan atan tanh sinh cosh exp abs asin acos"
OTHERS = "log sqrt atan2 sign floor ceil mod where"
# Each has a value within 0.4 of 0.
CURVES = [
    *(f"{name}(A)" for name in PLAIN.split()),
    *("A**2", "A**3", "A**5", "A * abs(A)", "exp(-(A**2))", "2**A", "atan(tan(A))", "atan2(A, 1)"),
    *("sqrt(1 + A)", "log(1 + A)", "(1 + A)**1.5", "1 / (1 + A)", "A / (1 + abs(A))"),
    *("sqrt(1 + A**2)", "A / (1 + A**2)", "sqrt(abs(1 + A))", "sqrt(max(1 + A, 0))"),
    *("min(max(A, -0.5), 0.7)", "A - min(max(A, -0.5), 0.5)", "max(A, -0.6)", "min(A, 2 * A)"),
    *("where(A > 0.8, 2 * A - 0.8, A)", "tanh(1 / (3 - A))", "atan2(1 + A, 2 - A)"),
]
JUMPS = ["sign(A)", "floor(A + 0.5)", "ceil(A - 0.5)", "mod(A + 1, 2)", "where(A < -0.9, -A, A)"]
# The rates of states that nothing reads, whether they grow, and how many of them come to rest.
HIDDEN = [
    (["s1"], False, 0),
    (["h2", "s1"], False, 0),
    (["h2", "s1 - h1"], False, 0),
    (["s1 - 0.3 * h1"], False, 1),
    (["s1 - h1", "h1"], False, 1),
    (["CURVE(s1)"], False, 0),
    (["s1 - h1 + 0.3 * CURVE(h1)"], False, 1),
    (["h2", "h3", "FAST * (s1 - h1 - h3)"], True, 0),
    (["h2 + s1", "h3", "FAST * (2 * h2 - h1 - h3)"], True, 0),
    (["h1 / FAST + s1", "h1 - h2"], True, 0),
]
NUMPY = {name: getattr(np, name) for name in f"{PLAIN} {OTHERS}".split()}
NUMPY |= {"min": np.minimum, "max": np.maximum}
SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Lt: "<", ast.Gt: ">"}


@dataclass(frozen=True)
class Loop:
    agents: list
    rates: dict  # by coordinate, of the coordinates and u
    outputs: dict
    law: str  # of the held outputs, and the other agent's as `heard`
    passed_on: str  # to the other agent's w, by a connection
    z: str
    scales: np.ndarray
    offsets: np.ndarray
    settling: int  # how many of the first coordinates come to rest
    grows: bool
    jumps: bool

    def states(self, points):
        """A point has an axis for the agents, one for the coordinates, and one for many."""
        return points * self.scales[:, None] + self.offsets[:, None]

    def sent(self, point):
        return self._values(self.outputs, point)

    def inputs(self, points):
        sent = list(map(self.sent, points))
        held = (dict(own, heard=other["y1"]) for own, other in zip(sent, sent[::-1], strict=True))
        return [eval(_compiled(self.law), NUMPY | each) for each in held]

    def flow(self, points, inputs):
        pushes = [self._values({"c": self.passed_on}, each)["c"] for each in points[::-1]]
        cases = zip(points, inputs, pushes, strict=True)
        return np.array([[*self._values(self.rates, *case).values()] for case in cases])

    def _values(self, formulas, point, u=0, w=0):
        names = NUMPY | dict(zip(self.rates, point, strict=True)) | {"u": u, "w": w}
        return {
            name: eval(_compiled(text), names) + 0 * point[0] for name, text in formulas.items()
        }


@lru_cache
def _compiled(formula):
    return compile(formula, "formula", "eval")


def draw(random, folder):
    """The loop, and its scenario's file."""
    order, pace = random.choice([1, 2]), 10.0 ** random.choice([0, 0, 0, -2, -1, 1])
    seen, used = [f"s{k + 1}" for k in range(order)], []

    def number(low, high):
        return round(float(random.uniform(low, high)), 2)

    def curve(argument):
        """It is 0 where its argument is."""
        kind = str(random.choice(JUMPS if random.random() < 0.1 else CURVES))
        used.append(kind)
        if random.random() < 0.2:
            argument = curve(argument)
        shift = number(-0.35, 0.35) * (random.random() < 0.4)
        at_rest = float(eval(kind, NUMPY | {"A": np.float64(shift)}))
        inner = f"({random.choice([1, 1, -1, 0.3, 2.5])} * {argument} + {shift})"
        return f"({kind.replace('A', inner)} - {at_rest!r})"

    def term():
        argument = str(random.choice([*seen, *seen, f"(s1 + 0.5 * {seen[-1]})", "u"]))
        factor = f" * {random.choice([*seen, 'u'])}" * (random.random() < 0.2)
        return f" + {number(-0.6, 0.6)} * {curve(argument)}{factor}"

    rates = dict(pairwise(seen))
    rates[seen[-1]] = f"u + w + {number(-1, 0.4)} * {seen[-1]}"
    for _ in range(random.choice([0, 1, 1, 1, 2])):
        rates[str(random.choice([seen[-1], *seen]))] += term()
    outputs = {f"y{k + 1}": name for k, name in enumerate(seen)}
    if random.random() < 0.25:
        outputs["y1"] = f"{random.choice([0, 1, 1])} * s1 + {number(0.2, 0.8)} * {curve('s1')}"
    agents = ["a", "b"][: 1 + (random.random() < 0.2)]
    law = " + ".join(f"{number(1, 3)} * {name}" for name in outputs)
    if random.random() < 0.35 or not used:
        law = f"{random.choice([0, 1, 1])} * ({law}) + {number(0.3, 1)} * {curve(f'({law})')}"
    if len(agents) > 1:
        law += f" + 0.5 * {curve('(y1 - heard)') if random.random() < 0.5 else '(y1 - heard)'}"
    if shift := float(random.choice([0, 0, 0, 0.3, -2])):
        outputs["y1"] += f" + {shift}"
        law = re.sub("y1|heard", lambda name: f"({name[0]} - {shift})", law)
    is_coupled = len(agents) > 1 and random.random() < 0.6
    passed_on = f"{number(-0.5, 0.5)} * {curve('s1')}" if is_coupled else "0"
    z = curve(f"(y1 - {shift})") if random.random() < 0.1 else ""
    hidden, grows, settling = HIDDEN[random.integers(len(HIDDEN))]
    if random.random() < 0.7:
        hidden, grows, settling = [], False, 0
    fast = f"1e{random.integers(2, 7)}"
    for k, text in enumerate(hidden, start=1):
        rates[f"h{k}"] = re.sub(r"CURVE\((..)\)", lambda m: curve(m[1]), text.replace("FAST", fast))
    count, is_scaled = len(rates), random.random() < 0.5
    scales = 10.0 ** (random.integers(-4, 5, count) * is_scaled)
    loop = Loop(
        agents,
        {name: f"{pace} * ({text})" for name, text in rates.items()},
        outputs,
        f"-({law})",
        passed_on,
        z,
        scales,
        scales * random.choice([0, 0, 0.5, -3, 40], count) * (random.random() < 0.5),
        order + settling,
        grows,
        any(kind in JUMPS for kind in used),
    )
    return loop, _written(loop, random, folder, pace)


def _written(loop, random, folder, pace):
    count, start_time = len(loop.rates), float(random.choice([0, 0, 0, 50]))
    lines = [f"parameter Real x0[{count}] = zeros({count});", "input Real u(start = 0);"]
    lines += ["input Real w(start = 0);", "parameter Real late(fixed = false);"]
    equations = []
    for k, (name, rate) in enumerate(loop.rates.items(), start=1):
        scale, offset = float(loop.scales[k - 1]), float(loop.offsets[k - 1])
        lines.append(f"Real x{k}(start = x0[{k}], fixed = true, nominal = {scale});")
        lines.append(f"Real {name} = (x{k} - ({offset})) / {scale};")
        # Started at any other time, it is another model.
        equations.append(f"der(x{k}) = {scale} * (1 + late) * {spelt(rate, is_modelica=True)};")
    outputs = loop.outputs | {"c": loop.passed_on}
    lines += [f"output Real {n} = {spelt(t, is_modelica=True)};" for n, t in outputs.items()]
    lines += ["initial equation", f"late = (time - {start_time}) / 60;", "equation", *equations]
    (folder / "M.mo").write_text("model M\n  " + "\n  ".join(lines) + "\nend M;\n")

    law = spelt(loop.law, is_modelica=False).replace("y", "own.y").replace("heard", "sum(other.y1)")
    common = {"model": "M.mo", "outputs": list(loop.outputs), "control": {"u": law}}
    common["clock"] = {"kind": "periodic", "period": 0.002 / pace}
    starts = random.uniform(-1, 1, (len(loop.agents), count, 1)) * random.choice([0.1, 0.5, 2])
    agents = {
        name: {"parameters": {"x0": start[:, 0].tolist()}}
        for name, start in zip(loop.agents, loop.states(starts), strict=True)
    }
    arcs = [["a", "b"], ["b", "a"]] if len(agents) > 1 else [["a", "a"]]
    document = {"start_time": start_time, "stop_time": start_time + 2 / pace}
    document |= {"network": {"arcs": arcs}, "defaults": common, "agents": agents}
    if loop.passed_on != "0":
        document["coupling"] = {
            "step": 0.001 / pace,
            "connections": [["a.c", "b.w"], ["b.c", "a.w"]],
        }
    elif random.random() < 0.2:
        agents["a"]["signals"] = {"w": "0.02 * sin(t)"}
    if loop.z:
        document["performance"] = {"z": [spelt(loop.z, is_modelica=False).replace("y1", "a.y1")]}
    if random.random() < 0.15:
        document["initial_estimates"] = "zero"
    (folder / "loop.toml").write_text(tomli_w.dumps(document))
    return folder / "loop.toml"


def spelt(formula, *, is_modelica):
    """In Modelica, or else as a scenario's expression."""

    def text(node):
        match node:
            case ast.BinOp(left, ast.Pow(), right):
                return f"({text(left)} {'^' if is_modelica else '**'} {text(right)})"
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return f"({text(left)} {SIGNS[type(sign)]} {text(right)})"
            case ast.UnaryOp(_, operand):
                return f"(-{text(operand)})"
            case ast.Call(ast.Name("where"), arguments):
                form = "(if {0} then {1} else {2})" if is_modelica else "({1} if {0} else {2})"
                return form.format(*map(text, arguments))
            case ast.Call(ast.Name("mod"), [left, right]) if not is_modelica:
                return f"({text(left)} % {text(right)})"
            case ast.Call(ast.Name(name), arguments):
                return f"{name}({', '.join(map(text, arguments))})"
        return ast.unparse(node)

    return text(ast.parse(formula, mode="eval").body)
