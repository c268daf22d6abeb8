"""An OpenModelica FMU leaks a thread key per instance, so the test has a process of its own."""

import ctypes
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

from petc_master.errors import InputError
from petc_master.plants import loader
from tests import third_party
from tests.plants.support import final, notes, opener


def use_up_the_keys(model):
    loader.MOST_MOVED_OUT = 1
    values = []
    with opener() as open_plant:
        for _ in range(1100):
            plant = open_plant(model)
            values.append(final(plant, [10**6], "x1"))
            plant.close()  # which, once they are moved out, makes room for one more
            if "isolated" in notes(plant):
                break
        assert "isolated" in notes(open_plant(model))
        with pytest.raises(InputError) as refusal:
            open_plant(model)
    status = ctypes.CDLL(None).pthread_key_create(ctypes.byref(ctypes.c_ulong()), None)
    return values, notes(plant), status, str(refusal.value)


def test_plants_move_to_other_processes_before_the_keys_run_out_but_not_too_many_at_once():
    model = third_party.fmu("MassSpringSystem")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        values, note, status, refusal = pool.submit(use_up_the_keys, model).result()
    assert len(values) > 900 and "thread keys" in note
    assert set(values) == {values[0]} and values[0] == pytest.approx(1e-3, abs=1e-6)
    assert status == 0
    assert "use `cosim sweep`" in refusal
