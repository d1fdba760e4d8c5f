"""An HTML page, taken apart."""

from html.parser import HTMLParser


class Page(HTMLParser):
    """The text, and the rows of the tables, of each section."""

    def __init__(self, markup):
        super().__init__()
        self.text, self.rows, self.tags, self._section, self._in_cell = {"": ""}, {"": []}, [], "", False
        self.feed(markup)

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))
        if name == "section":
            self._section = dict(attributes)["id"]
            self.text[self._section], self.rows[self._section] = "", []
        elif name == "tr":
            self.rows[self._section].append([])
        elif name in ("td", "th"):
            self.rows[self._section][-1].append("")
            self._in_cell = True

    def handle_endtag(self, name):
        self._in_cell &= name not in ("td", "th")

    def handle_data(self, text):
        self.text[self._section] += text
        if self._in_cell:
            self.rows[self._section][-1][-1] += text
