"""The keys that say where a table is, and how to read it."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from petc_master.scenario.base import Count, Flag, Number, Spec


class TableSpec(Spec):
    file: str
    table: str | None = None


class TableWithUnit(TableSpec):
    time_unit: str | None = None


class TimedTable(TableWithUnit):
    time_format: Annotated[str, Field(pattern="%")] | None = None
    origin: str | Number | None = None


class TableSignal(TimedTable):
    column: str | Count
    time: str | Count = "time"
    time_in: Literal["column", "row"] | None = None
    interpolation: Literal["linear", "hold"] = "linear"
    where: dict[str, str | Flag | Number] | None = None
    missing: tuple[str | Number, ...] | None = None
    unit: str | None = None
    convert_to: str | None = None

    def __hash__(self) -> int:
        return hash((self.file, self.column, *sorted((self.where or {}).items())))

    @model_serializer(mode="wrap")
    def _without_unset_keys(self, dump: SerializerFunctionWrapHandler) -> Any:
        """A proof's fingerprint holds this dump, so a key that is not used must not show in it."""
        return {key: value for key, value in dump(self).items() if value is not None}
