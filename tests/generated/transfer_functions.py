"""Systems of python-control and scipy, against the step response of their factors in 150 digits.

Each entry is drawn as zeros, poles and a gain, and given in one of the libraries' forms. Most seeds
step the realised matrices in the same precision. One in `RUN_EVERY` runs the plant itself.
"""

import decimal
import logging
import warnings
from decimal import Decimal
from unittest.mock import patch

import control
import numpy as np
from scipy import signal

from petc_master import InputError, load
from tests.support import observer, run

RUN_EVERY = 25
FORMS = ["control tf"] * 4 + ["scipy tf", "scipy zpk", "scipy zpk", "control ss", "scipy ss"]
exact = np.vectorize(lambda number: Decimal(float(number)), otypes=[object])


def draw_factors(random, count, speed, decades):
    """Each is one real root or a pair. Some are repeated, at 0, undamped or unstable."""
    factors = []
    while len(factors) < count:
        size, kind = speed * 10 ** random.uniform(0, decades), random.random()
        if kind < 0.12:
            factors.append((0.0,))
        elif kind < 0.25 and factors:
            factors.append(factors[-1])
        elif kind < 0.65:
            factors.append((size * (1 if kind < 0.3 and decades <= 1 else -1),))
        else:
            damping = random.choice([0.7, 0.3, 0.05, 0 if decades <= 1 else 0.5])
            pole = size * complex(-damping, np.sqrt(1 - damping**2))
            factors.append((pole, pole.conjugate()))
    return factors


def draw_entries(random, shape, speed, decades):
    """Zeros, poles and gain by output and input. The entries take their poles from one pool."""
    is_single = shape == (1, 1)
    if is_single and random.random() < 0.3:
        design = random.choice([signal.buttap, signal.besselap, lambda n: signal.ellipap(n, 1, 60)])
        return [[signal.lp2lp_zpk(*design(int(random.integers(2, 15))), speed)]]
    pool = draw_factors(random, random.integers(1, 8 if is_single else 5), speed, decades)

    def entry():
        chosen = [each for each in pool if is_single or random.random() < 0.7]
        poles = [root for each in chosen for root in each]
        factors = draw_factors(random, random.integers(len(poles) // 2 + 1), speed, decades)
        zeros = [root for each in factors for root in each if root != 0 or 0 not in poles]
        sizes = [np.prod([abs(root) or speed for root in roots]) for roots in (poles, zeros)]
        gain = sizes[0] / sizes[1] * 10.0 ** random.choice([0, 0, -12, -3, 3, 9]) * random.normal()
        return np.array(zeros, complex), np.array(poles, complex), gain

    return [[entry() for _ in range(shape[1])] for _ in range(shape[0])]


def sampled(entry, period):
    zeros, poles, gain = entry
    return (
        np.exp(zeros * period),
        np.exp(poles * period),
        gain * period ** (len(poles) - len(zeros)),
    )


def polynomial(roots):
    product = exact([1])
    for root in roots[roots.imag >= 0]:
        x, y = exact([root.real, root.imag])
        product = np.convolve(product, [1, -2 * x, x * x + y * y] if y else [1, -x])
    return product


def companion(top, bottom):
    top, order = np.concatenate([[0] * (len(bottom) - len(top)), top]), len(bottom) - 1
    a = np.eye(order, k=1, dtype=int).astype(object)
    a[:, :1] = -bottom[1:, None]
    b = (top[1:] - top[0] * bottom[1:])[:, None]
    return a, b, np.eye(1, order, dtype=int).astype(object), np.array([[top[0]]])


def step_response(matrices, interval, period, count=4):
    """By time, output and input, at `count` multiples of the interval."""
    a, b, c, d = matrices
    order, size = len(a), sum(b.shape)
    move = np.vstack([np.hstack([a, b]), np.zeros((size - order, size), int)])
    unit = np.eye(size, dtype=int).astype(object)
    if period:
        move[order:, order:] = unit[order:, order:]
        squarings = round(np.log2(interval / period))
    else:
        speed = 1 + np.abs(np.linalg.eigvals(move.astype(float))).max() * interval
        squarings = int(np.log2(speed)) + 12
        small, move = move * (Decimal(interval) / 2**squarings), unit
        for k in range(order + 10, 0, -1):
            move = unit + small @ move * (1 / Decimal(k))
    for _ in range(squarings):
        move = move @ move
    states, found = unit[:, order:], []
    for _ in range(count):
        states = move @ states
        found.append(np.hstack([c, d]) @ states)
    return np.array(found).astype(float)


def as_system(form, entries, period):
    timed = {"dt": period} if period else {}
    if form == "control tf":
        rows = [[control.zpk(*entry, period) for entry in row] for row in entries]
        return control.combine_tf(rows)
    kind = signal.dlti if period else signal.lti
    if form == "scipy zpk":
        return kind(*entries[0][0], **timed)
    if form == "scipy tf":
        return kind(*signal.zpk2tf(*entries[0][0]), **timed)
    matrices = signal.zpk2ss(*entries[0][0])
    return kind(*matrices, **timed) if form == "scipy ss" else control.ss(*matrices, period)


def own_form(form, system, entries):
    """Exact matrices by output and input. The libraries round, and drop small coefficients."""
    if form.endswith("ss"):
        return [[[exact(each) for each in (system.A, system.B, system.C, system.D)]]]
    if form == "scipy tf":
        return [[companion(exact(system.num), exact(system.den))]]
    return [
        [companion(polynomial(z) * Decimal(k), polynomial(p)) for z, p, k in row] for row in entries
    ]


def least_order(entries):
    """Where there is one input or one output: the degree of the least common denominator."""
    lists = [list(poles) for row in entries for _, poles, _ in row]
    roots = {root for each in lists for root in each}
    return sum(max(each.count(root) for each in lists) for root in roots)


def draw(random):
    form = str(random.choice(FORMS))
    shapes = [(1, 1), (2, 1), (1, 2), (3, 1), (2, 2), (2, 3)]
    shape = shapes[random.integers(len(shapes))] if form == "control tf" else (1, 1)
    speed, decades = 10.0 ** random.choice([0, 0, 0, -3, 2, 4]), random.choice([1, 1, 3, 6])
    period = 0.0
    if random.random() < 0.4:
        decades, period = 1, float(f"{random.choice([0.1, 0.01, 0.001]) / min(speed, 100):.0e}")
        speed = min(speed, 100)
    entries = draw_entries(random, shape, speed, decades)
    if period:
        entries = [[sampled(entry, period) for entry in row] for row in entries]
        return form, entries, period, period * 2 ** round(np.log2(0.5 / speed / period)), 1
    slow = random.choice([1, 10.0 ** -(decades // 2)])
    if all((poles.real < 0).all() for row in entries for _, poles, _ in row):
        slow *= random.choice([1, 1, 1000])  # it has settled by each sample
    return form, entries, period, float(f"{max(0.5 / speed * slow, 1e-6):.0e}"), slow


def search(seed, folder):
    with warnings.catch_warnings(action="ignore"), decimal.localcontext(prec=150):
        return _search(np.random.default_rng(seed), seed % RUN_EVERY == 0)


def _search(random, is_run):
    form, entries, period, interval, slow = draw(random)
    system, outputs, inputs = as_system(form, entries, period), len(entries), len(entries[0])
    kind = f"{'discrete' if period else 'continuous'} {form}" + " matrix" * (outputs * inputs > 1)
    column = int(random.integers(inputs))
    agent = observer(system, period=interval, control={"u": np.eye(inputs)[column].tolist()})
    document = {"stop_time": 4 * interval, "agents": {"a": agent}}
    # Only the coefficients of a discrete polynomial may fail to hold a system.
    is_frail = period and form.endswith("tf")
    with patch.object(logging.Logger, "warning") as warned:
        try:
            model = load(document).to_dict()["plants"]["a"]["model"]
        except InputError as error:
            assert is_frail and "cannot be realised" in str(error), error
            return f"{kind}, refused"
    if warned.called:
        assert is_frail, warned.call_args
        return f"{kind}, warned of"
    order = len(model["A"])
    sizes = (order, order), (order, inputs), (outputs, order), (outputs, inputs)
    matrices = [exact(np.reshape(model[k], size)) for k, size in zip("ABCD", sizes, strict=True)]
    sources = own_form(form, system, entries)

    def expected_after(interval):
        return np.block(
            [[step_response(each, interval, period) for each in row] for row in sources]
        )

    expected = expected_after(interval)
    # A response that has died away is judged by what it was earlier.
    earlier = [period] if period else interval * 10.0 ** -np.arange(2, 9, 3)
    swing = np.abs(np.concatenate([expected, *map(expected_after, earlier)])).max(axis=0)
    swing = np.maximum(swing, np.abs([[float(m[3][0, 0]) for m in row] for row in sources]))
    found, tolerance = step_response(matrices, interval, period), 1e-3 if is_frail else 1e-5
    assert (np.abs(found - expected) <= tolerance * swing).all(), (found, expected, system)
    # A discrete system that is given by its matrices is as frail as those are.
    if is_run and not (period and form.endswith("ss")):
        # What follows the input directly changes just after the instant.
        agent["clock"]["offset"], document["stop_time"] = period / 2, 4 * interval + period / 2
        agent["signals"] = agent.pop("control")
        samples = run(document, engine="python").samples
        found = samples.filter(regex="^y").to_numpy()[-4:]
        # So early, a high order has risen to only 1e-27 of its size, and the solver has a floor.
        if slow < 1:
            swing = np.maximum(swing, 1e-6 * np.abs(expected_after(interval / slow)).max(axis=0))
        error = np.abs(found - expected[:, :, column]) / swing[:, column]
        assert error.max() <= (1e-3 if is_frail else 1e-5), (found, expected[:, :, column], system)
        return f"{kind}, run"
    is_spare = min(outputs, inputs) == 1 < outputs * inputs and order > least_order(entries)
    return kind + ", with a spare state" * is_spare
