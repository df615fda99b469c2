"""What the site needs beyond its Markdown: equations as MathML, and pages from outside docs/."""

import html
import logging
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks")  # a warning here fails a strict build

ROOT = Path(__file__).parent.parent
# Pages of the site, by the file of the repository that each is made from.
OUTSIDE_PAGES = {"contributing.md": "CONTRIBUTING.md", "sample-data.md": "data/NOTICE.md"}
LINK = re.compile(r"\[(?P<text>[^\]]+)\]\((?!\w+:)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?\)")
# As pymdownx.arithmatex marks it.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
CODE = re.compile(r"<code.*?</code>", re.S)
# Where a browser would set latex2mathml's output otherwise than TeX does.
AS_IN_TEX = {
    r"<mo([^>]*>&#x000(?:2F|7C);)": r'<mo lspace="0" rspace="0"\1',  # no space around / and |
    r'<mo (minsize="[^"]*")': r'<mo lspace="0" rspace="0" \1',  # nor around \big( and \big)
    r"<mi>(ln|log|exp|tanh)</mi>": r'<mo lspace="0.17em" rspace="0.17em">\1</mo>',
    # Chromium sets \bar too small to see, so style.css draws it.
    r"<mover>((?:(?!</?mover).)*)<mo[^>]*>&#x000AF;</mo></mover>": r'<mrow class="bar">\1</mrow>',
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for page, source in OUTSIDE_PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links are written for the repository. One to a file that the site lacks becomes its text."""
    own = page.file.src_uri
    folder = posixpath.dirname(OUTSIDE_PAGES.get(own, f"docs/{own}"))
    in_docs = {source: f"docs/{name}" for name, source in OUTSIDE_PAGES.items()}

    def relink(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link["path"]))
        if not (ROOT / target).exists():
            return link[0]  # for MkDocs to report
        target = in_docs.get(target, target)
        if not target.startswith("docs/"):
            return link["text"]
        path = posixpath.relpath(target, posixpath.dirname(f"docs/{own}"))
        return f"[{link['text']}]({path}{link['anchor'] or ''})"

    return LINK.sub(relink, markdown)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Typeset the equations now, so that the reader's browser needs no script for them."""

    def typeset(equation: re.Match[str]) -> str:
        latex = html.unescape(equation[2])
        latex = latex.replace("{aligned}", "{align*}")  # the form that latex2mathml knows
        mathml = convert(latex, display="block" if equation[1] == "div" else "inline")
        if unknown := re.findall(r"\\[a-zA-Z]+", mathml):
            log.warning("%s: cannot typeset %s in: %s", page.file.src_uri, unknown[0], latex)
        for pattern, replacement in AS_IN_TEX.items():
            mathml = re.sub(pattern, replacement, mathml)
        return mathml

    content = EQUATION.sub(typeset, content)
    if missed := re.search(r"\$.{0,60}", CODE.sub("", content)):
        advice = "Put blank lines around a $$ equation, and no space just inside a $"
        log.warning("%s: not typeset: %s. %s.", page.file.src_uri, missed[0], advice)
    return content
