"""Design noise-cancelling qubit pulses, compile them for an AWG and predict their fidelity.

Units are seconds, volts, radians and hertz throughout.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ddlab import couplings, curves, errors, export, lines, noise, plots, sequences, textbook
    from ddlab.compiler.compile import compile
    from ddlab.compiler.gate import Gate
    from ddlab.compiler.sequence import Sequence
    from ddlab.compiler.target import AwgSpec, Target
    from ddlab.errors import DdlabError
    from ddlab.fidelity.compare import compare
    from ddlab.fidelity.filter_function import filter_function
    from ddlab.fidelity.predict import predict
    from ddlab.pulses.close import close
    from ddlab.pulses.design import design
    from ddlab.pulses.pulse import Pulse
    from ddlab.pulses.unitaries import cliffords, design_unitary
    from ddlab.store.library import Library
    from ddlab.store.load import load_curve, load_line, load_pulse, load_spectrum

__all__ = [
    "AwgSpec",
    "DdlabError",
    "Gate",
    "Library",
    "Pulse",
    "Sequence",
    "Target",
    "cliffords",
    "close",
    "compare",
    "compile",
    "couplings",
    "curves",
    "design",
    "design_unitary",
    "errors",
    "export",
    "filter_function",
    "lines",
    "load_curve",
    "load_line",
    "load_pulse",
    "load_spectrum",
    "noise",
    "plots",
    "predict",
    "sequences",
    "textbook",
]

# Names load on first use, so that `ddlab --help` does not wait for NumPy and SciPy.
_HOMES = {
    "AwgSpec": "compiler.target",
    "DdlabError": "errors",
    "Gate": "compiler.gate",
    "Library": "store.library",
    "Pulse": "pulses.pulse",
    "Sequence": "compiler.sequence",
    "Target": "compiler.target",
    "cliffords": "pulses.unitaries",
    "close": "pulses.close",
    "compare": "fidelity.compare",
    "compile": "compiler.compile",
    "design": "pulses.design",
    "design_unitary": "pulses.unitaries",
    "filter_function": "fidelity.filter_function",
    "load_curve": "store.load",
    "load_line": "store.load",
    "load_pulse": "store.load",
    "load_spectrum": "store.load",
    "predict": "fidelity.predict",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'ddlab' has no attribute {name!r}")
        if name in _HOMES:
            globals()[name] = getattr(import_module(f"ddlab.{_HOMES[name]}"), name)
            return globals()[name]
        return import_module(f"ddlab.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
