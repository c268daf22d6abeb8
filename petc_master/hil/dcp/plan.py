"""What a slave's description and the scenario's keys together mean for the master."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from petc_master.errors import InputError, suggest
from petc_master.hil.dcp.description import STAMP, Description, SlaveVariable
from petc_master.hil.dcp.pdu import LARGEST_COUNT, Mode
from petc_master.hil.frames import is_integer, range_of
from petc_master.hil.links import Endpoint, check_route, resolve
from petc_master.plants.base import ModelInfo, Variable
from petc_master.scenario.hardware import DEFAULT_PERIOD, LOOPBACK, DcpSpec, split_address

_ANYWHERE = "0.0.0.0"


def model_info(description: Description) -> ModelInfo:
    offered = [each for each in description.variables.values() if each.name != STAMP]
    inputs = {each.reference: each.name for each in offered if each.causality == "input"}
    variables = {each.name: _plain(each, inputs) for each in offered}
    identity = str(description.uuid)
    return ModelInfo(description.name, variables, identity, description.sha256, description.tool)


def _plain(variable: SlaveVariable, inputs: Mapping[int, str]) -> Variable:
    if variable.number_type is None:
        return Variable(variable.name, variable.causality, "other")
    direct = variable.depends_on if variable.causality == "output" else frozenset()
    is_whole = is_integer(variable.number_type)
    return Variable(
        variable.name,
        variable.causality,
        "integer" if is_whole else "real",
        discrete=is_whole,
        unit=variable.unit,
        feedthrough=None if direct is None else frozenset(inputs[r] for r in direct if r in inputs),
    )


def operating_mode(spec: DcpSpec, description: Description) -> Mode:
    is_lock_step = spec.mode == "lock-step"
    for mode in (Mode.NonRealTime,) if is_lock_step else (Mode.SoftRealTime, Mode.HardRealTime):
        if mode in description.modes:
            return mode
    other = "free-running" if is_lock_step else "lock-step"
    raise InputError(
        f"the slave has no {spec.mode} mode",
        f'Write dcp = {{ description = "...", mode = "{other}" }}.',
        key="mode",
    )


def routes(spec: DcpSpec, description: Description) -> tuple[Endpoint, Endpoint, Endpoint]:
    """Where the master takes outputs, and where the slave takes requests and inputs."""
    if spec.udp is not None:
        control = resolve(spec.udp, "udp")
    elif description.host in (None, _ANYWHERE) or description.port is None:
        raise InputError("the description has no address", 'Give udp = "HOST:PORT".', key="udp")
    else:
        control = _described(description.host, description.port)
    own = resolve(spec.listen or f"{LOOPBACK}:0", "listen")
    if own[0] == _ANYWHERE:
        raise InputError(
            "the slave must be told one address to send to",
            "Give the address of this machine on the slave's network.",
            key="listen",
        )
    # One socket keeps inputs and commands in order, so the control port is the first choice.
    ports = description.data_ports
    is_shared = not ports or any(
        port in each for each in ports for port in (control[1], description.port)
    )
    data = control[0], control[1] if is_shared else ports[0].start
    if spec.udp is None and description.data_host not in (None, _ANYWHERE):
        data = _described(description.data_host, data[1])
    check_route(own, control)
    check_route(own, data)
    return own, control, data


def _described(host: str | None, port: int) -> Endpoint:
    try:
        split_address(written := f"{host}:{port}")
    except ValueError:
        raise InputError(
            f"the description's host '{host}' is not valid", 'Give udp = "HOST:PORT".', key="udp"
        ) from None
    return resolve(written, "description")


def output_steps(spec: DcpSpec, description: Description, outputs: Sequence[str]) -> int:
    """The number of steps between outputs that comes nearest to `period`."""
    allowed = [description.variables[name].steps for name in outputs]
    least = max((each.least for each in allowed), default=1)
    most = min((each.most for each in allowed), default=LARGEST_COUNT)
    wanted = round(Fraction(spec.period or DEFAULT_PERIOD) / Fraction(*description.resolution))
    return min(max(wanted, least), most)


def typed_parameters(written: Mapping[str, object], description: Description) -> dict[str, float]:
    """The values in the slave's own types. A list sets the elements of a one-dimensional array."""
    known = {
        name: each.number_type
        for name, each in description.variables.items()
        if each.causality == "parameter" and each.number_type
    }
    typed = {}
    for key, given in written.items():
        elements = enumerate(given, 1) if isinstance(given, list) else ()
        for name, value in {f"{key}[{i}]": each for i, each in elements}.items() or [(key, given)]:
            if name not in known:
                problem = f"the slave has no numeric parameter '{name}'"
                raise InputError(problem, suggest(name, known), key=f"parameters.{key}")
            low, high = range_of(known[name])
            is_whole = is_integer(known[name])
            fits = isinstance(value, int | float) and low <= value <= high
            if not (isinstance(value, int | float) and fits) or (is_whole and value % 1):
                problem = f"{value!r} is not a {known[name]}"
                raise InputError(problem, "Give such a number.", key=f"parameters.{key}")
            typed[name] = int(value) if is_whole else float(value)
    return typed
