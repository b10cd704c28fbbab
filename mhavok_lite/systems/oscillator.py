from .cavities import Model

MODEL = Model("oscillator", None)
