"""The report as a PDF. ReportLab sets the headings, paragraphs, tables and pictures of the HTML on A4 pages."""

import base64
import io
from dataclasses import dataclass, field
from html import escape
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

from daq.common.extras import extra

_MARGIN = 42  # points, which is 15 mm
_FIGURE_WIDTH = 490
_TALLEST_FIGURE = 0.85  # of a page
_FONTS = {"Text": "DejaVuSans.ttf", "Bold": "DejaVuSans-Bold.ttf"}  # which come with Matplotlib
_TABLE_FONT_SIZE = 7.5
_CELL_PADDING = 3
_WORD_COLUMNS = (0.2, 0.1, 0.12, 0.26, 0.32)  # shares of the width, in the table of channels
_QUIET = "#52606d"
_STYLES: dict[str, dict[str, Any]] = {
    "h1": {"fontName": "Bold", "fontSize": 18, "spaceAfter": 6},
    "h2": {"fontName": "Bold", "fontSize": 12.5, "spaceBefore": 12, "keepWithNext": True},
    "h3": {"fontName": "Bold", "fontSize": 9.5, "spaceBefore": 8, "keepWithNext": True},
    "p": {"fontSize": 9},
    "quiet": {"fontSize": 8, "textColor": _QUIET, "spaceBefore": 4},
    "figcaption": {"fontSize": 8, "textColor": _QUIET, "spaceAfter": 12},
    "td": {"fontSize": _TABLE_FONT_SIZE},
}
_WITHOUT_END_TAG = ("meta", "link", "img")


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str | None] = field(default_factory=dict)
    content: list["_Element | str"] = field(default_factory=list)

    @property
    def children(self) -> list["_Element"]:
        return [one for one in self.content if isinstance(one, _Element)]

    @property
    def text(self) -> str:
        return " ".join("".join(one if isinstance(one, str) else one.text for one in self.content).split())

    @property
    def markup(self) -> str:
        """Its content, in the tags that ReportLab's paragraphs take."""
        inner = "".join(escape(one) if isinstance(one, str) else one.markup for one in self.content)
        return {"b": f'<font name="Bold">{inner}</font>', "div": f" {inner} "}.get(self.tag, inner)


class _Tree(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.root = _Element("")
        self._open = [self.root]
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        element = _Element(tag, dict(attrs))
        self._open[-1].content.append(element)
        if tag not in _WITHOUT_END_TAG:
            self._open.append(element)

    def handle_endtag(self, tag: str) -> None:
        self._open.pop()

    def handle_data(self, data: str) -> None:
        self._open[-1].content.append(data)


class _Typesetter:
    """Turns elements into ReportLab's flowables, for a page with so much room."""

    def __init__(self, width: float, height: float) -> None:
        self._width = width
        self._height = height
        self._platypus = extra("report", "reportlab.platypus")
        self._metrics = extra("report", "reportlab.pdfbase.pdfmetrics")
        folder = Path(extra("report", "matplotlib").get_data_path()) / "fonts" / "ttf"
        for name, file in _FONTS.items():
            self._metrics.registerFont(extra("report", "reportlab.pdfbase.ttfonts").TTFont(name, str(folder / file)))

    def flowables(self, element: _Element) -> list[Any]:
        if element.tag == "table":
            return [self._table(element)]
        if element.tag == "img":
            return [self._image(element)]
        if element.tag in _STYLES:
            return [self._paragraph(element)] if element.text else []
        inside = [flowable for child in element.children for flowable in self.flowables(child)]
        if element.tag == "figure":
            inside[0].keepWithNext = True
        return inside

    def _paragraph(self, element: _Element) -> Any:
        name = "quiet" if element.attributes.get("class") == "quiet" else element.tag
        style = {"fontName": "Text", "spaceAfter": 5, **_STYLES.get(name, _STYLES["td"])}
        made = extra("report", "reportlab.lib.styles").ParagraphStyle(name, leading=1.4 * style["fontSize"], **style)
        return self._platypus.Paragraph(element.markup, made)

    def _image(self, element: _Element) -> Any:
        png = base64.b64decode(str(element.attributes["src"]).partition(",")[2])
        return self._platypus.Image(io.BytesIO(png), _FIGURE_WIDTH, _TALLEST_FIGURE * self._height, kind="proportional")

    def _table(self, element: _Element) -> Any:
        has_words = element.attributes.get("class") == "words"
        rows: list[list[Any]] = []
        style: list[tuple[Any, ...]] = []
        widths: dict[int, float] = {}
        for y, row in enumerate(element.children):
            rows.append([])
            for cell in row.children:
                x = len(rows[-1])
                span = int(cell.attributes.get("colspan") or 1)
                rows[-1] += [self._paragraph(cell) if has_words and cell.tag == "td" else cell.text] + [""] * (span - 1)
                area = ((x, y), (x + span - 1, y))
                if cell.tag == "th":
                    style.append(("FONTNAME", *area, "Bold"))
                if "colspan" in cell.attributes:
                    style += [("SPAN", *area), ("ALIGN", *area, "CENTER"), ("BACKGROUND", *area, "#f3f5f7")]
                    style.append(("LINEBEFORE", *area, 2, "#ffffff"))
                needed = self._metrics.stringWidth(cell.text, "Bold", _TABLE_FONT_SIZE) + 2 * _CELL_PADDING
                for column in range(x, x + span):
                    widths[column] = max(widths.get(column, 0), needed / span)
        scale = self._width / sum(widths.values())
        shares = (
            [share * self._width for share in _WORD_COLUMNS] if has_words else [one * scale for one in widths.values()]
        )
        everywhere = ((0, 0), (-1, -1))
        usual = [
            ("FONT", *everywhere, "Text", _TABLE_FONT_SIZE * (1 if has_words else min(scale, 1))),
            ("ALIGN", (1, 0), (-1, -1), "LEFT" if has_words else "RIGHT"),
            ("VALIGN", *everywhere, "TOP"),
            ("LINEBELOW", *everywhere, 0.4, "#dde2e7"),
            ("LEFTPADDING", *everywhere, _CELL_PADDING),
            ("RIGHTPADDING", *everywhere, _CELL_PADDING),
        ]
        headings = sum(any(cell.tag == "th" for cell in row.children) for row in element.children)
        return self._platypus.Table(rows, shares, style=usual + style, repeatRows=headings, spaceAfter=4)


def as_pdf(html: str, is_landscape: bool) -> bytes:
    """Set a report whose figures are PNG images."""
    [page] = _Tree(html).root.children
    head, body = page.children
    title = next(one.text for one in head.children if one.tag == "title")
    size = sorted(extra("report", "reportlab.lib.pagesizes").A4, reverse=is_landscape)
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), _MARGIN)
    vars(extra("report", "reportlab.rl_config"))["useA85"] = False  # images as text are larger, and slow to write
    buffer = io.BytesIO()
    document = extra("report", "reportlab.platypus").SimpleDocTemplate(buffer, pagesize=size, title=title, **margins)

    def number_the_page(canvas: Any, _: Any) -> None:
        canvas.setFont("Text", _TABLE_FONT_SIZE)
        canvas.drawCentredString(size[0] / 2, _MARGIN / 2, str(canvas.getPageNumber()))

    frame_padding = 12  # of ReportLab's frame, both sides together
    story = _Typesetter(document.width - frame_padding, document.height - frame_padding).flowables(body)
    document.build(story, onFirstPage=number_the_page, onLaterPages=number_the_page)
    return buffer.getvalue()
