"""What `report` and `compare` give."""

from pathlib import Path
from typing import TYPE_CHECKING

from petc_master import notebook
from petc_master.new_files import write_files
from petc_master.results.pictures.inline import showing_itself

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from petc_master.studies.report import comparison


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


class Comparison:
    """Runs side by side. Its `notes` say why their figures may not be like for like."""

    def __init__(self, compared: "comparison.Comparison") -> None:
        self._compared = compared
        self.notes = compared.notes

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self._compared.records)}>"

    def _repr_html_(self) -> str:
        header, *rows = self._compared.table()
        return notebook.table(header, rows) + notebook.paragraphs(*self.notes)

    @property
    def table(self) -> "DataFrame":
        """Traffic and error, with a row for each run."""
        import pandas as pd

        return pd.DataFrame(self._compared.rows).set_index("run")

    def plot(self) -> "Figure":
        return showing_itself(self._compared.figure())

    def report(self) -> Report:
        """The runs laid over one another."""
        return Report(self._compared.page())
