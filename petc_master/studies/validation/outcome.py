"""What `validate` gives."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from petc_master.notebook import paragraphs, table
from petc_master.studies.validation.base import Finding

if TYPE_CHECKING:
    from pandas import DataFrame

HEADER = "check", "result", "detail"


class Validation:
    """`passed` says that the run followed its scenario. `caveat` says what that does not show."""

    def __init__(self, findings: Mapping[str, Finding], subject: str, caveat: str = "") -> None:
        self.rows = [(name, each.outcome, each.detail) for name, each in findings.items()]
        self.failed = [name for name, each in findings.items() if each.outcome == "FAIL"]
        self.passed = not self.failed
        self.caveat = caveat if self.passed else ""
        verdict = "All checks that apply pass" if self.passed else f"{len(self.failed)} failed"
        self.verdict = f"{verdict} {subject}."

    def __bool__(self) -> bool:
        """So that `assert validate(result)` can fail."""
        return self.passed

    def __repr__(self) -> str:
        return f"<Validation: {' '.join([self.verdict, '; '.join(self.failed)]).strip()}>"

    def _repr_html_(self) -> str:
        return table(HEADER, self.rows) + paragraphs(self.verdict, self.caveat)

    @property
    def table(self) -> "DataFrame":
        """By check: its `result`, which is "pass", "FAIL" or "skip", and the `detail`."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=HEADER).set_index("check")
