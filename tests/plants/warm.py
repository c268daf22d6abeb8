"""Trials in forks of one child that stays, since a new one takes longer to start than most trials.

The watchdog, the forks for each run and the messages are the product's own.
"""

import functools
import operator
import os
import pickle
from pathlib import Path

from petc_master.plants.processes.child import Child
from petc_master.plants.processes.forks import in_a_fork


class Forker:
    """The child's object."""

    def __init__(self):
        import petc_master.plants.trials.running  # noqa: F401

    def call(self, folder, environment, order):
        def in_the_tests_place():
            os.chdir(folder)
            scratch = os.environ["TMPDIR"]
            os.environ.clear()
            os.environ.update(environment, TMPDIR=scratch)
            make, use = pickle.loads(order)
            return use(make())

        return in_a_fork(in_the_tests_place)


class Nursery:
    def __init__(self):
        self._children = {}  # by their timeout

    def child(self, timeout, factory, *arguments, quiet):
        if not (timeout in self._children and self._children[timeout].is_alive):
            self._children[timeout] = Child(timeout, Forker, quiet=quiet)
        return WarmChild(self._children[timeout], functools.partial(factory, *arguments))

    def close(self):
        for child in self._children.values():
            child.close()


class WarmChild:
    """Each call gets a new object, which is all that a trial needs."""

    is_alive = True

    def __init__(self, child, make):
        self._child, self._make = child, make

    def call(self, method, *arguments):
        order = pickle.dumps((self._make, operator.methodcaller(method, *arguments)))
        try:
            return self._child.call("call", Path.cwd(), dict(os.environ), order)
        finally:
            self.is_alive = self._child.is_alive

    def close(self):
        pass
