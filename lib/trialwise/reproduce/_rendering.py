"""Turning a figure into files, and into the picture under its cell."""

import io

import matplotlib.pyplot as plt
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure
from PIL import Image as Bitmap

_DPI = 180
_SHOWN_WIDTH_PX = 860


def render_and_show(fig: Figure, description: str) -> dict[str, bytes]:
    """The figure as png and pdf, free of dates so that equal figures are equal files."""
    png, pdf = io.BytesIO(), io.BytesIO()
    fig.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    fig.set_layout_engine("none")  # laying out is half the cost, and is done
    fig.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None, "Creator": None, "Producer": None})
    plt.close(fig)
    if get_ipython():
        small = io.BytesIO()  # 256 colours keep executed notebooks light
        Bitmap.open(png).convert("RGB").quantize(256, Bitmap.Quantize.FASTOCTREE).save(small, format="png")
        display(Image(small.getvalue(), width=_SHOWN_WIDTH_PX, alt=description))
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
