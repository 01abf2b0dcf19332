#!/usr/bin/env python3
"""Prints the public surface, one item a line, from the pages that `cargo doc` has written and
from the re-exports of `src/lib.rs`."""
import html
import os
import re
from pathlib import Path

DOCS = Path(os.environ.get("CARGO_TARGET_DIR", "target")) / "doc"
SIGNATURE = re.compile(r'<(pre|h3|h4) class="(?:rust item-decl|code-header)">(.*?)</\1>', re.S)
# Blanket implementations follow from dependencies, and implementors are listed on their own pages.
ENDS = re.compile(r'<h2 id="(?:blanket-implementations|foreign-impls|implementors)"')
DEREF = re.compile(r'<h2 id="deref-methods.*?(?=<h2 id="trait-implementations")', re.S)
PROMISED = re.compile(r"\b(Send|Sync)\b for")


def plain(markup: str) -> str:
    markup = re.sub(r"<summary.*?</summary>", "", markup, flags=re.S).replace('<div class="where">', " ")
    text = " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())
    # Where rustdoc wraps a signature is no part of it.
    return text.replace("( ", "(").replace(", )", ")").removesuffix(",")


def lines(page: Path) -> list[str]:
    own, _, automatic = DEREF.sub("", ENDS.split(page.read_text())[0]).partition('<h2 id="synthetic-implementations"')
    inherent, _, traits = own.partition('<h2 id="trait-implementations"')
    found = [plain(match[2]) for match in SIGNATURE.finditer(inherent)]
    found += [plain(match[2]) for match in SIGNATURE.finditer(traits) if match[1] == "h3"]
    found += [text for match in SIGNATURE.finditer(automatic) if PROMISED.search(text := plain(match[2]))]
    return [text.split(" { ")[0] if " trait " in text else text for text in found]


def main() -> None:
    for crate in ("funigirls_macros", "funigirls_core", "funigirls_cluster"):
        for page in sorted((DOCS / crate).glob("*.*.html")):
            print(page.stem, *lines(page), sep="\n    ")
    root, *topics = re.sub(r"//.*", "", Path("src/lib.rs").read_text()).split("\npub mod ")
    for name, text in [("root", root), *(topic.split(" ", 1) for topic in topics)]:
        trees = re.findall(r"pub use \w+::([^;]+);", text)
        print(name, *sorted({own for tree in trees for own in re.findall(r"\w+", tree)}), sep="\n    ")


if __name__ == "__main__":
    main()
