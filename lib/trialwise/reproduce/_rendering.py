"""The picture under a notebook's cell."""

import io

from IPython import get_ipython
from IPython.display import Image, display
from PIL import Image as Bitmap

_SHOWN_WIDTH_PX = 860


def show(png: bytes, description: str) -> None:
    if get_ipython():
        small = io.BytesIO()  # 256 colours keep executed notebooks light
        Bitmap.open(io.BytesIO(png)).convert("RGB").quantize(256, Bitmap.Quantize.FASTOCTREE).save(small, format="png")
        display(Image(small.getvalue(), width=_SHOWN_WIDTH_PX, alt=description))
