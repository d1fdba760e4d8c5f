"""MkDocs hooks: colours for `.sam` text, and search for a site that is opened from disk."""

import json
import re
from pathlib import Path
from typing import ClassVar

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Number, String, Text

GRAMMAR = Path(__file__).parents[2] / "grammars" / "sam.lark"
GRAMMAR_RULES = re.sub(r"//.*", "", GRAMMAR.read_text(encoding="utf-8"))
KEYWORDS = sorted(set(re.findall(r'"([a-z]{2,})"', GRAMMAR_RULES)))


class SamLexer(RegexLexer):
    tokens: ClassVar = {
        "root": [
            (r"#.*", Comment),
            (r'"[^"\n]*"', String),
            (r"\d+(\.\d+)?(e-?\d+)?", Number),
            (words(KEYWORDS, suffix=r"\b"), Keyword),
            (r"\w+|\W", Text),
        ]
    }


def format_sam(source, language, css_class, options, md, attrs, **_):
    formatter = HtmlFormatter(cssclass=css_class, wrapcode=True, filename=options.get("title", ""))
    return highlight(source, SamLexer(), formatter)


def accept_options(language, inputs, options, attrs, md):
    options.update(inputs)
    return True


def on_config(config):
    fence = {"name": "sam", "class": "highlight", "format": format_sam, "validator": accept_options}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [fence]}


def on_post_build(config):
    """Store the search worker as text, for iframe-worker-substitute.js."""
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    text = json.dumps(worker.read_text(encoding="utf-8"))
    (site / "search" / "worker_text.js").write_text(f"const searchWorkerText = {text};", encoding="utf-8")
