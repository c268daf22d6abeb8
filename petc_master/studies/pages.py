"""What `report` and `compare` give."""

from pathlib import Path

from petc_master import notebook
from petc_master.new_files import write_files


class Report:
    """One self-contained page."""

    def __init__(self, page: bytes) -> None:
        self.html = page.decode()

    def __repr__(self) -> str:
        return f"<Report of {len(self.html):,} characters>"

    def _repr_html_(self) -> str:
        return notebook.framed(self.html)

    def save(self, path: str | Path, *, force: bool = False) -> Path:
        write_files({Path(path): self.html.encode()}, force=force)
        return Path(path)
