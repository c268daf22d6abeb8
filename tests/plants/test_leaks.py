"""An OpenModelica FMU leaks a thread key per instance, so each test has a process of its own."""

import ctypes
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

from petc_master.errors import InputError
from petc_master.plants import loader
from tests import third_party
from tests.plants.support import final, notes, opener


def in_a_new_process(function):
    model = third_party.fmu("MassSpringSystem")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, model).result()


def run_until_isolated(model):
    values = []
    with opener() as open_plant:
        for _ in range(1100):
            plant = open_plant(model)
            values.append(final(plant, [10**6], "x1"))
            plant.close()
            if "isolated" in notes(plant):
                break
    status = ctypes.CDLL(None).pthread_key_create(ctypes.byref(ctypes.c_ulong()), None)
    return values, notes(plant), status


def open_too_many(model):
    loader.MOST_MOVED_OUT = 1
    with opener() as open_plant:
        for _ in range(1100):
            if "isolated" in notes(plant := open_plant(model)):
                break
            plant.close()
        plant.close()  # which makes room for one more
        assert "isolated" in notes(open_plant(model))
        with pytest.raises(InputError) as refusal:
            open_plant(model)
    return str(refusal.value)


def test_plants_move_to_other_processes_before_the_keys_run_out():
    values, note, status = in_a_new_process(run_until_isolated)
    assert len(values) > 900 and "thread keys" in note
    assert set(values) == {values[0]} and values[0] == pytest.approx(1e-3, abs=1e-6)
    assert status == 0


def test_too_many_of_them_at_once_are_refused():
    assert "use `cosim sweep`" in in_a_new_process(open_too_many)
