"""Narrows the networks in every interpreter of a step, spawned workers included."""

import importlib.machinery
import importlib.util
import os
import sys

import narrowing

narrowing.install()

# Python loads only the first module of this name, and a step has one of its own.
here = os.path.dirname(__file__)
others = [folder for folder in sys.path[sys.path.index(here) :] if folder != here]
hidden = importlib.machinery.PathFinder.find_spec("sitecustomize", others)
if hidden is not None:
    hidden.loader.exec_module(importlib.util.module_from_spec(hidden))
