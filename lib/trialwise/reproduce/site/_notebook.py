"""An executed notebook as HTML."""

import re
from collections.abc import Callable
from html import escape

from nbconvert.filters import strip_ansi
from nbconvert.filters.strings import clean_html
from nbformat import NotebookNode

from trialwise.reproduce.site._markdown import highlighted


def notebook_html(notebook: NotebookNode, markdown: Callable[[str], str]) -> str:
    parts = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(markdown(cell.source))
        elif cell.cell_type == "code":
            source = cell.source
            if "injected-parameters" in cell.metadata.get("tags", []):  # a path on the builder's machine
                source = re.sub(r"(?m)^out_dir = .*\n?", "", source)
            parts.append(f'<pre class="input"><code>{highlighted(source, "python")}</code></pre>')
            parts += [_output(output, markdown) for output in cell.outputs]
    return "\n".join(parts)


def _output(output: NotebookNode, markdown: Callable[[str], str]) -> str:
    data = output.get("data", {})
    for kind in ("image/png", "image/jpeg"):
        if kind in data:
            description = escape(str(output.metadata.get(kind, {}).get("alt", "")))
            image = f'<img src="data:{kind};base64,{escape("".join(data[kind].split()))}" alt="{description}">'
            caption = "" if output.metadata.get("captioned") else f"<figcaption>{description}</figcaption>"
            return f"<figure>{image}{caption}</figure>"
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return markdown(data[kind])
    if "text/html" in data:
        unstyled = re.sub(r"(?s)<style.*?</style>", "", data["text/html"])
        return f'<div class="scroll">{clean_html(unstyled)}</div>'
    text = output.get("text") or data.get("text/plain") or "\n".join(output.get("traceback", []))
    return f'<pre class="output">{escape(strip_ansi(text))}</pre>' if text else ""
