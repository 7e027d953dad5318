"""Run by the kernels of tests that look at no picture: each figure is laid out, and painted only as PAINTED_FORMAT.

The other tests' notebooks paint theirs, and so does every notebook in the quick build.
"""


def leave_figures_unpainted():
    import os

    from matplotlib.figure import Figure
    from PIL import Image

    def savefig(fig, file, paint=Figure.savefig, **options):
        if options.get("format") == os.environ.get("PAINTED_FORMAT", "none"):
            return paint(fig, file, **options)
        return Image.new("RGB", (1, 1)).save(file, format="png")

    Figure.savefig = savefig


leave_figures_unpainted()
