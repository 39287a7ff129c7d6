"""Turning a function that declares components into an alternative for a mechanism."""

import inspect
from collections.abc import Callable
from dataclasses import replace

import pysb

from kaimodels.errors import InputError, unknown_name
from kaimodels.formats.pysb.notes import notes_of
from kaimodels.formats.pysb.reading import read_components
from kaimodels.formats.pysb.sandbox import fresh_pysb
from kaimodels.model.components import Alternative

MECHANISM_ATTRIBUTE = "kaimodels_mechanism"


def record_alternative(
    function: Callable[..., object], mechanism: str, host: pysb.Model
) -> Alternative:
    """Call `function` with the components of `host` that it names, and collect what it declares."""
    if function.__name__ == "default":
        raise InputError("'default' is the mechanism as first declared; choose another name.")
    available = dict(host.all_components().items())
    arguments = {}
    for name in inspect.signature(function).parameters:
        if name not in available:
            raise unknown_name(
                "component", name, available, f"the arguments of {function.__name__}"
            )
        arguments[name] = available[name]
    scratch = pysb.Model("alternative", _export=False)
    # PySB makes each new component a global; those must not outlive the call.
    namespace = getattr(function, "__globals__", {})
    saved = dict(namespace)
    try:
        with fresh_pysb(scratch, namespace):
            function(**arguments)
    finally:
        for name in namespace.keys() - saved.keys():
            del namespace[name]
        namespace.update(saved)
    components = tuple(
        part if part.mechanism in notes_of(host).mechanisms else replace(part, mechanism=mechanism)
        for part in read_components(scratch)
    )
    return Alternative(function.__name__, inspect.getdoc(function) or "", components)
