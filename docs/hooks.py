"""For MkDocs: equations as MathML, which needs no script, and the pages made from other files."""

import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

DOCS = Path(__file__).parent
EQUATION = re.compile(r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
# In a search, these pages would otherwise crowd out the guides.
RANKED_LOW = {"api.md", "changelog.md", "references.md"}


def as_markdown(cell):
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        return source
    parts = [f"```python\n{source}\n```"]
    for output in cell["outputs"]:
        if picture := "".join(output.get("data", {}).get("image/png", "")).strip():
            parts.append(f"![The picture that this code draws](data:image/png;base64,{picture})")
        elif "text" in output:
            parts.append(f"```text\n{''.join(output['text'])}```")
    return "\n\n".join(parts)


def on_files(files, config):
    cells = json.loads((DOCS / "notebook.ipynb").read_text())["cells"]
    pages = {
        "notebook.md": "\n\n".join(map(as_markdown, cells)),
        "changelog.md": (DOCS.parent / "CHANGELOG.md").read_text(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri in RANKED_LOW:
        page.meta["search"] = {"boost": 0.01}
    return markdown


def on_page_content(content, **_):
    def rendered(found):
        display = "block" if found[1] == "div" else "inline"
        equation = convert(html.unescape(found[2]), display=display)
        return f'<{found[1]} class="arithmatex">{equation}</{found[1]}>'

    return EQUATION.sub(rendered, content)
