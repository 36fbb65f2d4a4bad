"""Small HTML tables that escape all their text, and take their style from the page around them."""

from collections.abc import Iterable, Sequence
from html import escape


def html_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[str] = ()
) -> str:
    """Make a table whose first column names the rows. `left` lists the columns of prose."""
    sides = ["left" if not n or title in left else "right" for n, title in enumerate(header)]

    def line(cells: Sequence[str], tags: Sequence[str]) -> str:
        parts = (
            f'<{tag} style="text-align: {side}">{escape(text)}</{tag}>'
            for text, tag, side in zip(cells, tags, sides, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(line(row, ["th", *["td"] * (len(header) - 1)]) for row in rows)
    return (
        f"<table><thead>{line(header, ['th'] * len(header))}</thead><tbody>{body}</tbody></table>"
    )


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)
