"""Turning a figure into files."""

import io

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

_DPI = 180


def render(fig: Figure, *, with_pdf: bool = True) -> dict[str, bytes]:
    """Close the figure, and give it as png and pdf, free of dates so that equal figures are equal files.

    Without the pdf it is only for `in_256_colours`, and so no time is spent on packing it.
    """
    png, pdf = io.BytesIO(), io.BytesIO()
    fig.set_dpi(_DPI)
    engine = fig.get_layout_engine()
    if engine:  # lay out once: savefig would do so for each file, with a dry run besides
        engine.execute(fig)
        fig.set_layout_engine(None)
    packing = {"compress_level": 6 if with_pdf else 0}
    fig.savefig(png, format="png", dpi=_DPI, metadata={"Software": None}, pil_kwargs=packing)
    files = {"png": png.getvalue()}
    if with_pdf:
        fig.savefig(pdf, format="pdf", dpi=300, metadata=dict.fromkeys(["CreationDate", "Creator", "Producer"]))
        files["pdf"] = pdf.getvalue()
    plt.close(fig)
    return files


def in_256_colours(png: bytes) -> bytes:
    """This keeps notebooks and reports small."""
    small = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(small, format="png")
    return small.getvalue()
