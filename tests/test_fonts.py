"""Letters in figures."""

import pytest
from matplotlib import font_manager

from trialwise import plots
from trialwise.plots._files import render

pytestmark = pytest.mark.filterwarnings("error")  # matplotlib only warns of a missing letter


def pdf_with(label):
    fig, ax = plots.figure("a", height=1)
    ax["a"].set_xlabel(label)
    return render(fig)["pdf"]


@pytest.mark.parametrize("label", ["Δt (µs) ≥ −1", "Нейрон Łódź"])
def test_a_pdf_keeps_its_text_editable_in_a_font_that_editors_know(label):
    pdf = pdf_with(label)
    assert b"/CIDFontType2" in pdf
    assert b"/Type3" not in pdf
    assert b"+DejaVuSans" in pdf


@pytest.mark.skipif("Noto Sans CJK JP" not in font_manager.get_font_names(), reason="needs the font Noto Sans CJK")
def test_chinese_and_japanese_come_from_a_font_that_has_them():
    assert b"NotoSansCJK" in pdf_with("神经元 ひだり")
