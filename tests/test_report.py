import math

import pytest

from mhavok_lite.report import Table, measure


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((10.77123, 0.00812), "10.771 ± 0.008"),
        ((10.77123, 0.0123), "10.771 ± 0.012"),
        ((1.23456, 0.0097), "1.235 ± 0.010"),
        ((12345.6, 432), "12300 ± 400"),
        ((-0.0004, 0.05), "0.00 ± 0.05"),
        ((6.7678e7, 5.1e4), "(6.768 ± 0.005)e7"),
        ((3.21e-6, 4e-8), "(3.21 ± 0.04)e-6"),
        ((2.0000000000003, 1e-13), "2"),
        ((0.0, 0.0), "0"),
        ((1.23456, math.inf), "1.23 ± inf"),
        ((math.inf, 1.0), "inf"),
        ((1.07712e7, 8.1e3, "Hz"), "10.771 ± 0.008 MHz"),
        ((-2.5e-6, 1.1e-7, "s"), "-2.50 ± 0.11 µs"),
        ((0.0, 0.0, "Hz"), "0 Hz"),
        ((1500, None, "Hz"), "1.5 kHz"),
    ],
)
def test_value_is_rounded_to_its_error(arguments, text):
    assert measure(*arguments) == text


def test_text_is_aligned():
    table = Table("Modes", ["n", "omega"], [[10, "1.5"]], ["A note."])
    assert repr(table) == "Modes\n  n    omega\n  10   1.5\nA note."


def test_names_stay_text():
    name = "<script>\x1b[2J"
    table = Table(name, [name], [[name]], [name])
    assert "<script>" not in table.html()
    assert table.html().count("&lt;script&gt;") == 4
    assert "\x1b" not in table.text()
