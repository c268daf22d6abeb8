"""Parts of generated plants. Each has Modelica text, and an answer that needs none of our solvers.

A part is drawn twice: its form when the model is written, and its parameters for each run. `answer`
takes the sampling instants and the input u, which is 0 or 1 from each instant to the next.
"""
# ruff: noqa: RUF012

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import exp1

TURN = 2 * np.pi


def spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def frequency(random, most):
    """In rad/s. Round numbers of hertz fall in step with round clocks."""
    rounds = [hertz for hertz in (0.01, 0.1, 1, 10, 50, 60, 100, 450, 900, 9000) if hertz <= most]
    is_round = random.random() < 0.4
    return TURN * (float(random.choice(rounds)) if is_round else spread(random, most / 300, most))


def summed(increments):
    return np.concatenate([[0], np.cumsum(increments)])


def stretches_above(wave, level):
    """Where in one turn the wave is above the level, as starts and ends."""
    grid = np.linspace(0, TURN, 20001)
    above = wave(grid) > level
    edges = [
        brentq(lambda angle: wave(angle) - level, grid[i], grid[i + 1], xtol=1e-15)
        for i in np.flatnonzero(above[1:] != above[:-1])
    ]
    return np.reshape([0] * int(above[0]) + edges + [TURN] * int(above[-1]), (-1, 2))


def angle_above(wave, level, angles):
    """How much of the way from 0 to each angle the wave is above the level."""
    starts, ends = stretches_above(wave, level).T
    turns, rest = np.divmod(angles, TURN)
    return turns * (ends - starts).sum() + (np.clip(rest[:, None], starts, ends) - starts).sum(1)


def linear(matrix, start, times, u):
    """The first state of x' = matrix(u) x."""
    states = [np.array(start, dtype=float)]
    for length, is_set in zip(np.diff(times), u, strict=True):
        states.append(expm(length * np.array(matrix(is_set), dtype=float)) @ states[-1])
    return np.array(states)[:, 0]


class Part:
    """In its text, `$` stands for its own prefix and SCALE for the nominal of its quantities."""

    def __init__(self, random, form=None, most_turns=1000):
        self.most_turns = most_turns
        self.scale = float(10.0 ** random.integers(-12, 10)) if random.random() < 0.6 else 1.0
        self.form = form or str(random.choice(list(self.forms)))

    def text(self):
        declared = f"parameter Real {', '.join(f'${name} = 1' for name in self.parameters)};"
        texts = f"{declared} {self.declarations}", f"{self.equations} {self.forms[self.form]}"
        return [text.replace("SCALE", repr(self.scale)) for text in texts]


class Cam(Part):
    """A shaft whose speed follows the input opens a valve once or more in each turn."""

    parameters = ("speed", "boost", "level", "first")
    declarations = """Real $angle(start = $first, fixed = true), $wave, $open;
      output Real $y(start = 0, fixed = true, nominal = SCALE);"""
    equations = "der($angle) = $speed + $boost * u; der($y) = SCALE * $open;"
    forms = {
        "if": "$wave = 0; $open = if sin($angle) > $level then 1 else 0;",
        "variable": "$wave = SCALE * sin($angle); $open = if $wave > SCALE * $level then 1 else 0;",
        "noEvent": "$wave = sin($angle); $open = noEvent(if $wave > $level then 1 else 0);",
        "when": """$wave = sin($angle); when {initial(), $wave > $level, $wave <= $level} then
          $open = if $wave > $level then 1 else 0; end when;""",
        "harmonic": """$wave = (sin($angle) + 0.4 * sin(3 * $angle + 1)) / 1.2;
          $open = if $wave > $level then 1 else 0;""",
        "mod": """$wave = mod($angle, 2 * Modelica.Constants.pi);
          $open = if abs($wave - Modelica.Constants.pi / 2) < acos($level) then 1 else 0;""",
        "kink": "$wave = sin($angle); $open = max(0, $wave - $level) / (1 - $level);",
        "smooth": "$wave = 0; $open = sin($angle) ^ 2;",
    }

    def draw(self, random, span):
        speed = frequency(random, self.most_turns / span)
        boost = random.choice([0, speed, -speed / 2, frequency(random, self.most_turns / span)])
        level = np.cos(np.pi * spread(random, 0.005, 0.45))
        if random.random() < 0.2:
            speed, boost = 1.0, speed - 1.0
        return {"speed": speed, "boost": boost, "level": level, "first": random.uniform(0, TURN)}

    def answer(self, times, u, speed, boost, level, first):
        speeds = speed + boost * u
        angles = first + summed(speeds * np.diff(times))
        if self.form == "smooth":
            dose = angles / 2 - np.sin(2 * angles) / 4
        elif self.form == "kink":
            start, end = np.arcsin(level), np.pi - np.arcsin(level)
            turns, rest = np.divmod(angles, TURN)

            def area(until):
                return (np.cos(start) - np.cos(until) - level * (until - start)) / (1 - level)

            dose = turns * area(end) + area(np.clip(rest, start, end))
        elif self.form == "harmonic":
            dose = angle_above(lambda a: (np.sin(a) + 0.4 * np.sin(3 * a + 1)) / 1.2, level, angles)
        else:
            dose = angle_above(np.sin, level, angles)
        return self.scale * summed(np.diff(dose) / speeds)


class Vessel(Part):
    """It is filled steadily, and a vent that comes and goes makes it very stiff."""

    parameters = ("vent", "fill", "base", "at", "fade")
    declarations = """output Real $y(start = SCALE * $base, fixed = true, nominal = SCALE);
      Real $excess = $y - SCALE * $base, $outflow;"""
    equations = "der($y) = SCALE * $fill - $vent * $outflow;"
    forms = {
        "input": "$outflow = (1 - u) * $excess;",
        "time": "$outflow = if time < $at then $excess else 0;",
        "noEvent": "$outflow = noEvent(if time < $at then $excess else 0);",
        "fading": "$outflow = exp(-$fade * time) * $excess;",
        "relief": "$outflow = max(0, $excess) + 2 * u * SCALE * $fill / $vent;",
    }

    def draw(self, random, span):
        return {
            "vent": spread(random, 1e2, 1e12) / span,
            "fill": spread(random, 1, 100) / span,
            "base": float(random.choice([0, 1, 1e3, 1e5])),
            "at": random.uniform(0.1, 0.9) * span,
            "fade": spread(random, 40, 4000) / span,
        }

    def answer(self, times, u, vent, fill, base, at, fade):
        def vented(excess, length, rate=fill):
            return excess - (rate / vent - excess) * np.expm1(-vent * length)

        if self.form == "fading":
            # With z = vent / fade * exp(-fade * t), it is fill / fade * e^z (E1(z) - E1(z0)).
            first, left = np.log(vent / fade), np.exp(vent / fade * np.expm1(-fade * times))
            excess = fill / fade * (scaled_e1(first - fade * times) - left * scaled_e1(first))
        elif self.form in ("time", "noEvent"):
            excess = vented(0, np.minimum(times, at)) + fill * np.maximum(times - at, 0)
        else:
            excess = [0.0]
            for length, is_set in zip(np.diff(times), u, strict=True):
                last = excess[-1]
                if self.form == "input":
                    excess.append(last + fill * length if is_set else vented(last, length))
                elif is_set:  # it drains, by the vent too until the excess is gone
                    gone = np.log1p(max(last, 0) * vent / fill) / vent
                    after = min(last, 0) - fill * (length - gone)
                    excess.append(vented(last, length, -fill) if length < gone else after)
                else:
                    rest = length + min(last, 0) / fill
                    excess.append(vented(max(last, 0), rest) if rest > 0 else last + fill * length)
        return self.scale * (base + np.array(excess))


def scaled_e1(log_z):
    """e^z E1(z), by its series where that would overflow or underflow."""
    z, large = np.exp(np.clip(log_z, -30, 6)), np.exp(np.maximum(log_z, 6))
    series = (1 - (1 - (2 - 6 / large) / large) / large) / large
    return np.select(
        [log_z < -30, log_z > 6], [-np.euler_gamma - log_z, series], np.exp(z) * exp1(z)
    )


class Exchange(Part):
    """Two tanks that a wide pipe joins until the input shuts it: stiff in no single state."""

    parameters = ("pipe", "fill", "leak", "base")
    declarations = """output Real $y(start = SCALE * $base, fixed = true, nominal = SCALE);
      Real $other(start = SCALE * $base, fixed = true, nominal = SCALE), $flow;"""
    equations = """der($y) = SCALE * $fill - $flow;
      der($other) = $flow - $leak * ($other - SCALE * $base);"""
    forms = {"input": "$flow = (1 - u) * $pipe * ($y - $other);"}

    def draw(self, random, span):
        return {
            "pipe": spread(random, 1e2, 1e9) / span,
            "fill": spread(random, 1, 100) / span,
            "leak": spread(random, 0.1, 10) / span,
            "base": float(random.choice([0, 1, 1e3])),
        }

    def answer(self, times, u, pipe, fill, leak, base):
        def matrix(is_set):
            flow = pipe * (1 - is_set)
            return [[-flow, flow, fill], [flow, -flow - leak, 0], [0, 0, 0]]

        return self.scale * (base + linear(matrix, [0, 0, 1], times, u))


class Spring(Part):
    """A mass on a spring, of any size and damping, which the input kicks."""

    parameters = ("speed", "damping", "first")
    declarations = """output Real $y(start = SCALE * $first, fixed = true, nominal = SCALE);
      Real $v(start = 0, fixed = true, nominal = SCALE);"""
    equations = "der($y) = $speed * $v;"
    forms = {"plain": "der($v) = $speed * (SCALE * u - $y - 2 * $damping * $v);"}

    def draw(self, random, span):
        return {
            "speed": frequency(random, self.most_turns / 5 / span),
            "damping": spread(random, 1e-4, 1e4),
            "first": float(random.choice([0, 1])),
        }

    def answer(self, times, u, speed, damping, first):
        def matrix(is_set):
            return speed * np.array([[0, 1, 0], [-1, -2 * damping, is_set], [0, 0, 0]])

        return self.scale * linear(matrix, [first, 0, 1], times, u)


class Follower(Part):
    """A very fast sensor follows a wave, and a switch looks at the sensor."""

    parameters = ("speed", "lag", "level")
    declarations = """output Real $y(start = 0, fixed = true); Real $wave, $angle(start = 0);
      Real $sensor(start = -SCALE * $speed * $lag / (1 + ($speed * $lag) ^ 2), nominal = SCALE);"""
    equations = """der($angle) = $speed; $lag * der($sensor) = SCALE * $wave - $sensor;
      der($y) = if $sensor > SCALE * $level then 1 else 0;"""
    forms = {"time": "$wave = sin($speed * time);", "angle": "$wave = sin($angle);"}

    def draw(self, random, span):
        speed = frequency(random, self.most_turns / 5 / span)
        level = np.cos(np.pi * spread(random, 0.01, 0.45))
        return {"speed": speed, "lag": spread(random, 1e-9, 1e-3) / speed, "level": level}

    def answer(self, times, u, speed, lag, level):
        def sensor(angle):
            return (np.sin(angle) - speed * lag * np.cos(angle)) / (1 + (speed * lag) ** 2)

        return angle_above(sensor, level, speed * times) / speed


class Neuron(Part):
    """It charges at a rate that the input sets, and is reset when full. The output never jumps."""

    parameters = ("rate", "drive", "boost")
    declarations = """Real $x(start = 0, fixed = true, nominal = SCALE);
      Integer $resets(start = 0, fixed = true); output Real $y = $resets + $x / SCALE;"""
    equations = "der($x) = $rate * (SCALE * ($drive + $boost * u) - $x);"
    forms = {"plain": "when $x > SCALE then reinit($x, 0); $resets = pre($resets) + 1; end when;"}

    def draw(self, random, span):
        rate, drive = spread(random, 1, self.most_turns / 5) / span, 1 + spread(random, 0.01, 3)
        return {"rate": rate, "drive": drive, "boost": spread(random, 0.01, 3)}

    def answer(self, times, u, rate, drive, boost):
        charge, resets, outputs = 0.0, 0, [0.0]
        for length, goal in zip(np.diff(times), drive + boost * u, strict=True):
            if (left := length - np.log((goal - charge) / (goal - 1)) / rate) >= 0:
                more, length = divmod(left, np.log(goal / (goal - 1)) / rate)
                charge, resets = 0.0, resets + 1 + more
            charge = goal + (charge - goal) * np.exp(-rate * length)
            outputs.append(resets + charge)
        return np.array(outputs)


class Relaxation(Part):
    """Van der Pol's oscillator, whose stiff and fast phases alternate. LSODA gives the answer."""

    parameters = ("mu", "pace")
    declarations = """output Real $y(start = 0, fixed = true, nominal = SCALE);
      Real $x(start = 2 * SCALE, fixed = true, nominal = SCALE);
      Real $v(start = 0, fixed = true, nominal = SCALE);"""
    equations = "der($y) = $x; der($x) = $pace * $v;"
    forms = {"plain": "der($v) = $pace * ($mu * (1 - ($x / SCALE) ^ 2) * $v - $x);"}

    def draw(self, random, span):
        mu = spread(random, 1, 1e4)
        return {"mu": mu, "pace": random.uniform(1, 4) * mu / span}

    def answer(self, times, u, mu, pace):
        def rates(state, _):
            _, x, v = state
            return [x, pace * v, pace * (mu * (1 - x**2) * v - x)]

        solved = odeint(rates, [0, 2, 0], times, rtol=1e-11, atol=1e-13, mxstep=10**6)
        return self.scale * solved[:, 0]


PARTS = [Cam, Cam, Cam, Vessel, Vessel, Exchange, Spring, Follower, Neuron, Relaxation]
