"""Installs the simulation as soon as torch is imported, in every interpreter of a step, spawned workers included."""

import importlib.machinery
import importlib.util
import os
import sys


class AfterTorch:
    """An import hook. That of compat/ comes later and wraps it, so compat/ finds the GPUs in place."""

    def find_spec(self, name, path=None, target=None):
        if name != "torch":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_simulate(module):
            execute(module)
            importlib.import_module("simulated_cuda").install()

        spec.loader.exec_module = execute_and_simulate
        return spec


def run_the_hidden_sitecustomize():
    """Python loads only the first module of this name, and a step has one of its own."""
    here = os.path.dirname(__file__)
    others = [folder for folder in sys.path[sys.path.index(here) :] if folder != here]
    spec = importlib.machinery.PathFinder.find_spec("sitecustomize", others)
    if spec is not None:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))


if "torch" in sys.modules:  # see preloaded.py
    importlib.import_module("simulated_cuda").install()
else:
    sys.meta_path.insert(0, AfterTorch())
run_the_hidden_sitecustomize()
