"""MkDocs calls these hooks to make one site of the repository's pages and the docstrings.

Pages keep their places in the repository, so a link that works there works on the site.
"""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PACKAGES = ["msbirth", "msbirth.calibration", "msbirth.files", "msbirth.tracking"]
PACKAGES += ["msbirth.testing", "msbirth_enhancements", "msbirth_stonesoup"]
EXAMPLE = "plugins/example"
SOURCES = ["*.md", "docs/*.md", "docs/*/*.p[ny]*", "spec/*.md", f"{EXAMPLE}/README.md"]


def on_config(config):
    """The menu follows the README's order, and anchors are spelt as on GitHub."""
    config.mdx_configs["toc"]["slugify"] = _anchor
    readme = (ROOT / "README.md").read_text("utf-8")
    manual = sorted(_paths("docs/*.md"), key=lambda page: readme.rfind(f"({page})") % len(readme))
    config.nav = [
        "README.md",
        {"Manual": [*manual, f"{EXAMPLE}/README.md"]},
        {"Reference": [f"reference/{package}.md" for package in PACKAGES]},
        {"Specification": _paths("spec/*.md")},
        *(page for page in _paths("*.md") if page != "README.md"),
        {"Licence": "LICENSE.md"},
    ]


def on_files(files, config):
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path for source in SOURCES for path in _paths(source) if "__pycache__" not in path]
    pages = [File(path, str(ROOT), config.site_dir, False) for path in paths]
    reference = [
        File.generated(config, f"reference/{package}.md", content=_reference(package))
        for package in PACKAGES
    ]
    licence = File.generated(config, "LICENSE.md", content=(ROOT / "LICENSE").read_text("utf-8"))
    return Files([*theme, *pages, *reference, licence])


def on_page_markdown(markdown, **_):
    return markdown.replace(f"{EXAMPLE})", f"{EXAMPLE}/README.md)").replace(
        "(LICENSE)", "(LICENSE.md)"
    )


def _paths(pattern):
    return sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob(pattern))


def _anchor(heading, separator):
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", separator)


def _reference(package):
    """The package's docstring, and each name that its stub or its `__all__` makes public."""
    folder = next(ROOT.glob(f"[sp]*/{package.replace('.', '/')}"))
    code = ast.parse((folder / "__init__.py").read_text("utf-8"))
    if (stub := folder / "__init__.pyi").exists():
        names = re.findall(r" as (\w+)", stub.read_text("utf-8"))
    else:
        listed = next(node for node in code.body if ast.unparse(node).startswith("__all__"))
        names = ast.literal_eval(listed.value)
    entries = (f"::: {package}.{name}" for name in sorted(names, key=str.casefold))
    return "\n\n".join([f"# {package}", ast.get_docstring(code), *entries])
