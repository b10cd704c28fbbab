import pytest

from mhavok_lite import notebook as nb


@pytest.mark.parametrize(
    ("holds", "caveat", "verdict", "remark"),
    [
        (True, "", "reproduced", "Note."),
        (True, "Only cold.", "reproduced with a caveat", "Only cold. Note."),
        (False, "Only cold.", "not reproduced", "Note."),
    ],
)
def test_the_verdict_follows_the_comparison(holds, caveat, verdict, remark):
    claim = nb.claim("Error", "1 %", "2 %", holds, caveat=caveat, note="Note.")
    assert (claim["verdict"], claim["remark"]) == (verdict, remark)


@pytest.mark.parametrize(("error", "text"), [(8.5808, "8.58 %"), (1234.5, "1230 %"), (3e-13, "< 0.001 %")])
def test_percent_never_shows_round_off(error, text):
    assert nb.percent(error) == text


def test_a_bar_in_a_cell_does_not_split_it():
    assert nb.markdown_table(["size"], [["|a|"]]).splitlines()[-1] == r"| \|a\| |"
