"""Make stim print and pickle a model as it does on another platform."""

import re

import stim

DIGITS = {"Apple silicon and Windows": 16, "x86-64 Linux": 19, "Arm Linux": 34}

_PRINT, _UNPICKLE = stim.DetectorErrorModel.__str__, stim.DetectorErrorModel.__setstate__


def print_models_with(digits, monkeypatch):
    """A pickle holds a model's text, so one that arrives from another process is rounded too."""

    def reprinted(text):
        return re.sub(r"\d+\.\d+(e-\d+)?", lambda number: f"{float(number[0]):.{digits}g}", text)

    model = stim.DetectorErrorModel
    monkeypatch.setattr(model, "__str__", lambda dem: reprinted(_PRINT(dem)))
    monkeypatch.setattr(model, "__setstate__", lambda dem, text: _UNPICKLE(dem, reprinted(text)))
