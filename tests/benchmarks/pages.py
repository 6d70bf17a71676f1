"""Print a table and, if asked, put it between its two markers in a page of the docs."""

from pathlib import Path

ROOT = Path(__file__).parents[2]


def table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page, name, text, write):
    print(f"\n{name}\n{text}", flush=True)
    if write:
        start, end = f"<!-- {name} -->", f"<!-- end {name} -->"
        before, rest = (ROOT / page).read_text(encoding="utf-8").split(start)
        new = f"{before}{start}\n\n{text}\n\n{end}{rest.split(end)[1]}"
        (ROOT / page).write_text(new, encoding="utf-8")
