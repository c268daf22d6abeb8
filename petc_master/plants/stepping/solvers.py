"""The solvers of model exchange: the CVODE that FMPy ships, or scipy where that is absent."""

from collections.abc import Callable
from ctypes import CFUNCTYPE, byref, c_double, c_int, c_long, c_void_p, cast, memmove, sizeof
from functools import cache
from typing import Any, Protocol

import numpy as np

from petc_master.plants.fmi.instance import DISCARD, FAILURES, Vector
from petc_master.plants.stepping.problems import gave_up

# It takes the time and the states, and fills in the derivatives.
Derivatives = Callable[[float, Vector, Vector], None]
_CV_ONE_STEP = 2
_CALLBACK = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)


class Solver(Protocol):
    """It keeps its answer in the `states` that it was made with."""

    def restart(self, time: float, absolute_tolerances: list[float]) -> None:
        """Start afresh from `states`, after a discontinuity."""

    def step(self, limit: float) -> float:
        """Take one step that ends at `limit` or before. It gives the time reached."""

    def interpolate(self, time: float) -> None:
        """Go back to a time within the last step."""

    def close(self) -> None: ...


def make_solver(derivatives: Derivatives, states: Vector, tolerance: float) -> Solver:
    if not states:
        return _NoStates()
    return (Cvode if _sundials() else Radau)(derivatives, states, tolerance)


@cache
def _sundials() -> Any:
    try:
        from fmpy import sundials
    except OSError:
        return None
    return sundials


@cache
def _unbound(library: str, name: str, *argument_types: Any) -> Any:
    """A function of SUNDIALS that FMPy does not declare."""
    function = getattr(_sundials().libraries, f"sundials_{library}")[name]
    function.argtypes = argument_types
    return function


class Cvode:
    """FMPy's own wrapper has no stop time and no single steps, and never frees its vectors."""

    def __init__(self, derivatives: Derivatives, states: Vector, tolerance: float) -> None:
        self._api = api = _sundials()
        self._derivatives = derivatives
        self._states = states
        self._tolerance = tolerance
        self._views: dict[int, Vector] = {}
        self._failure: BaseException | None = None
        self._context = api.SUNContext()
        api.SUNContext_Create(api.SUN_COMM_NULL, byref(self._context))
        _unbound("core", "SUNContext_ClearErrHandlers", c_void_p)(self._context)
        self._x, self._absolute = (api.N_VNew_Serial(len(states), self._context) for _ in range(2))
        self._answer = self._view(self._x)
        self._matrix = api.SUNDenseMatrix(len(states), len(states), self._context)
        self._linear = api.SUNLinSol_Dense(self._x, self._matrix, self._context)
        self._memory = c_void_p(api.CVodeCreate(api.CV_BDF, self._context))
        self._callback = _CALLBACK(self._evaluate)
        api.CVodeInit(self._memory, cast(self._callback, api.CVRhsFn), 0.0, self._x)
        api.CVodeSetLinearSolver(self._memory, self._linear, self._matrix)
        _unbound("cvode", "CVodeSetMaxHnilWarns", c_void_p, c_int)(self._memory, -1)
        # With a Jacobian that is far too stiff, every correction is tiny, and a state freezes.
        for name in ("CVodeSetJacEvalFrequency", "CVodeSetLSetupFrequency"):
            _unbound("cvode", name, c_void_p, c_long)(self._memory, max(len(states) // 10, 1))
        self._set_stop = _unbound("cvode", "CVodeSetStopTime", c_void_p, c_double)
        self._interpolate = _unbound("cvode", "CVodeGetDky", c_void_p, c_double, c_int, c_void_p)

    def _view(self, vector: Any) -> Vector:
        data = self._api.NV_DATA_S(cast(vector, self._api.N_Vector))
        return type(self._states).from_address(cast(data, c_void_p).value or 0)

    def _evaluate(self, time: float, states: int, derivatives: int, _: object) -> int:
        try:
            views = self._views
            if states not in views or derivatives not in views:
                views.update({vector: self._view(vector) for vector in (states, derivatives)})
            self._derivatives(time, views[states], views[derivatives])
        except BaseException as failure:  # it cannot pass through C, so `step` raises it
            self._failure = failure
            return 1 if isinstance(failure, FAILURES) and failure.status == DISCARD else -1
        return 0

    def restart(self, time: float, absolute_tolerances: list[float]) -> None:
        memmove(self._answer, self._states, sizeof(self._states))
        self._view(self._absolute)[:] = list(absolute_tolerances)
        self._api.CVodeReInit(self._memory, time, self._x)
        self._api.CVodeSVtolerances(self._memory, self._tolerance, self._absolute)

    def step(self, limit: float) -> float:
        reached = c_double()
        self._failure = None
        flag = self._set_stop(self._memory, limit) or self._api.CVode(
            self._memory, limit, self._x, byref(reached), _CV_ONE_STEP
        )
        if flag < 0:
            raise self._failure or gave_up(f"CVODE's error {flag}")
        memmove(self._states, self._answer, sizeof(self._states))
        return reached.value

    def interpolate(self, time: float) -> None:
        if flag := self._interpolate(self._memory, time, 0, self._x):
            raise gave_up(f"CVODE's error {flag}")
        memmove(self._states, self._answer, sizeof(self._states))

    def close(self) -> None:
        self._api.CVodeFree(byref(self._memory))
        _unbound("core", "SUNLinSolFree", c_void_p)(self._linear)
        _unbound("core", "SUNMatDestroy", c_void_p)(self._matrix)
        self._api.N_VDestroy_Serial(self._x)
        self._api.N_VDestroy_Serial(self._absolute)
        _unbound("core", "SUNContext_Free", c_void_p)(byref(self._context))


class Radau:
    def __init__(self, derivatives: Derivatives, states: Vector, tolerance: float) -> None:
        self._derivatives = derivatives
        self._states = states
        self._tolerance = tolerance
        self._solver: Any = None

    def _evaluate(self, time: float, states: Any) -> Any:
        vector = type(self._states)
        derivatives = vector()
        self._derivatives(time, vector(*states), derivatives)
        return np.array(derivatives)

    def restart(self, time: float, absolute_tolerances: list[float]) -> None:
        self._time, self._absolute, self._solver = time, absolute_tolerances, None

    def step(self, limit: float) -> float:
        from scipy import integrate

        try:
            if self._solver is None or self._solver.t_bound != limit:
                problem = (self._evaluate, self._time, self._states[:], limit)
                self._solver = integrate.Radau(*problem, rtol=self._tolerance, atol=self._absolute)
            message = self._solver.step()
        except ValueError as error:  # such as a derivative that is not finite
            message = str(error)
        if message:
            raise gave_up(message)
        self._states[:] = self._solver.y
        self._time = float(self._solver.t)
        return self._time

    def interpolate(self, time: float) -> None:
        self._states[:] = self._solver.dense_output()(time)

    def close(self) -> None:
        self._solver = None


class _NoStates:
    def restart(self, time: float, absolute_tolerances: list[float]) -> None:
        pass

    def step(self, limit: float) -> float:
        return limit

    def interpolate(self, time: float) -> None:
        pass

    def close(self) -> None:
        pass
