"""Figures as a Markdown table."""


def print_table(header: str, rows: list[tuple[object, ...]]) -> None:
    print(f"\n{header}\n{'|---' * (header.count('|') - 1)}|")
    for row in rows:
        print("| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in row) + " |")
