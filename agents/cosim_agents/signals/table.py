"""A signal played from a CSV file."""

from pathlib import Path

from cosim import InputError, Parameter, tables
from cosim_agents.signals.waypoints import Interpolated


class Table(Interpolated):
    """Plays columns of a CSV file, such as a measurement or what `cosim export` wrote."""

    file: Path = Parameter(doc='a header such as "t [s], q1 [deg]", and a row for each time')
    columns: str | list[str] | None = Parameter(
        None,
        doc='by default all of numbers but the time; "link.q" takes "link.q[0]", "link.q[1]" and so on',
    )
    time_column: str | None = Parameter(None, doc='by default the one named "t" or "time"')
    from_zero: bool = Parameter(False, doc="shift the times so that the first row plays at 0")
    decimal: tables.DecimalMark | None = Parameter(
        None, doc="for a file that leaves its decimal mark in doubt"
    )

    def load(self) -> None:
        table = tables.read_table(self.file, self.decimal)
        time = table.clock(self.time_column)
        if self.columns is None:
            columns = [i for i, name in enumerate(table.names) if name and i != time]
            for remarks in list(filter(table.holds_words, columns)):
                self.warn(
                    f"column '{table.names[remarks]}' of {self.file.name} holds words, and is not played."
                )
                columns.remove(remarks)
        else:
            names = [self.columns] if isinstance(self.columns, str) else self.columns
            columns = [column for name in names for column in table.require(name)]
        if not columns:
            raise InputError(f"names none. Choose from {', '.join(table.names)}.", "columns")
        if self.size not in (1, len(columns)):
            raise InputError(f"is {self.size}, but {len(columns)} columns are played. Leave it out.", "size")
        self.size = len(columns)
        if self.unit is None:
            self.unit = [table.unit(column) or "" for column in columns]
        super().load()
        times, points = table.series(time, columns, self.units)
        if self.from_zero:
            times -= times[0]
        elif times[0] >= self.context.duration:
            self.warn(f"{self.file.name} begins at {times[0]:g} s, after the run ends. Set from_zero = true.")
        self.follow(times, points)
