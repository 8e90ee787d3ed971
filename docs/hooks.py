"""What MkDocs adds to these pages: the README, the notebooks, the studies and the docstrings."""

import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

import bayeslong as bl

ROOT = Path(__file__).parents[1]
CREDITS = "bayeslong/data/bundle/README.md"
SHARED_OPTIONS = "bayeslong.mortality.gapc.model.AgePeriodCohort"


def on_files(files, config):
    """Add the files that lie outside this folder."""
    added = {"index.md": (ROOT / "README.md").read_bytes(), CREDITS: (ROOT / CREDITS).read_bytes()}
    studies = sorted((ROOT / "models").iterdir())
    added |= {f"models/{path.name}": path.read_bytes() for path in studies}
    added["CITATION.cff"] = (ROOT / "CITATION.cff").read_bytes()
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        text, parts = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        added[f"notebooks/{path.stem}.md"] = text.encode()
        added |= {f"notebooks/{name}": picture for name, picture in parts["outputs"].items()}
    for place, content in added.items():
        text = content.decode() if place.endswith(".md") else content
        files.append(File.generated(config, place, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    """Turn links within the repository into links within the site."""
    if page.file.src_uri == "api.md":
        markdown = re.sub(r"(^\|.*\n)+", _with_docstrings, markdown, flags=re.MULTILINE)
    markdown = re.sub(r"\]\((\.\./)?docs/", r"](\1", markdown)
    markdown = re.sub(r"\]\(\.\./(models|notebooks)/", r"](\1/", markdown)
    return markdown.replace(".ipynb)", ".md)")


def _with_docstrings(table):
    parts = []
    for row in table[0].splitlines()[2:]:
        names, members = (re.findall(r"`(\w+)`", cell) for cell in row.split("|")[1:3])
        for name in names:
            value = getattr(bl, name)
            # Models that share their methods show them once, under the first.
            shown = members if name == names[0] else []
            parts.append(f"::: {value.__module__}.{name}\n    options: {{members: {shown}}}")
            if name == "CBD":  # The presets' shared options are copied into them only at run time.
                parts.append(f"::: {SHARED_OPTIONS}\n    options: {{members: []}}")
            if fields := getattr(value, "model_fields", None):
                parts.append(f"Terms: {', '.join(_term(*field) for field in fields.items())}.")
    return "\n\n".join([table[0], *parts]) + "\n"


def _term(name, field):
    if field.is_required():
        return f"`{name}`"
    return f"`{name}={field.get_default(call_default_factory=True)!r}`"
