"""`jaxkpss watch`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxkpss.cli import console
from jaxkpss.cli.options import (
    Alpha,
    Arl,
    ChartOptions,
    DateOrder,
    Decimal,
    DesignFile,
    ExitCode,
    Log,
    Nulls,
    Uneven,
)
from jaxkpss.core.checks import InputError

MAX_HEADINGS = 10


def _stream(state: Path | None, design: Path | None, chart: ChartOptions, **target: Any) -> Any:
    """The saved stream if there is one, else a new one. Options must agree with files."""
    from jaxkpss.design.calibrate import calibrate
    from jaxkpss.monitoring import store
    from jaxkpss.monitoring.stream import Stream
    from jaxkpss.storage import forms

    stored: Any = None if design is None else store.read(design, "design")
    if state is not None and state.exists():
        stream: Any = store.read(state, "stream")
        if stream._shape:
            raise InputError(f"{state} holds many series, and watch follows one.")
        if stored is not None and forms.parts(stored) != forms.parts(stream.design):
            raise InputError(f"{state} was begun with another design. Use that, or a new state.")
        chart.check_against(stream.design, state, **target)
        return stream
    if stored is not None:
        chart.check_against(stored, design, **target)
        return Stream(stored)
    if chart.horizon is None:
        raise InputError("Give --design FILE, or --horizon: live monitoring fixes it in advance.")
    with console.progress_bar():
        return Stream(calibrate(chart.build(), null=target.pop("nulls"), **target))


class _Session:
    """Answers go out only once the state that holds their lines is on disk."""

    def __init__(self, watcher: Any, state: Path | None, decimal: Any, order: Any) -> None:
        self.watcher, self.state, self.spelling = watcher, state, (decimal, order)
        self.lines = self.rows = 0
        self.signalled = False

    def _save(self) -> None:
        from jaxkpss.monitoring.store import save

        if self.state is not None:
            save(self.watcher.stream, self.state)

    def deliver(self, answers: list[Any]) -> None:
        if answers:
            self._save()
        for answer in answers:
            console.show_json(answer)
        if news := self.watcher.news():
            self.signalled = True
            for text in news:
                console.tell(text)
            self._save()
        if answers and self.watcher.at_horizon:
            console.tell(
                f"The horizon of {self.watcher.stream.t:,} observations is reached, and monitoring "
                "ends. To go on, begin a new state, or use a design without an end (--arl)."
            )

    def _answer(self, text: str) -> Any:
        from jaxkpss.tables import feed

        cells = feed.split(text, self.spelling[0])
        if not any(cells) or text.startswith("# "):
            return None
        # A lone word is a heading only at the very top; later it is a value gone wrong.
        heading = self.lines == 1 or (len(cells) > 1 and self.lines <= MAX_HEADINGS)
        resumed_bare = self.watcher.t and not self.watcher.has_times
        if not self.rows and heading and not resumed_bare and feed.is_heading(cells):
            if not self.watcher.t:
                console.tell(f"Note: line {self.lines} was taken as a heading: {text[:60]}")
            return None
        self.rows += 1
        return self.watcher.take(feed.parse(text, *self.spelling))

    def follow(self) -> None:
        from jaxkpss.tables import feed

        self.deliver([])  # a signal that was saved just before a crash
        for lines in feed.chunks(sys.stdin.buffer, console.tell):
            answers = []
            try:
                for text in lines:
                    self.lines += 1
                    if (answer := self._answer(text)) is not None:
                        answers.append(answer)
            except InputError as error:
                self.deliver(answers)
                raise InputError(f"Line {self.lines:,} was not taken in: {error}") from None
            self.deliver(answers)


def command(
    chart: ChartOptions,
    design: DesignFile = None,
    alpha: Alpha = None,
    arl: Arl = None,
    null: Nulls = None,
    log: Log = False,
    state: Annotated[
        Path | None, typer.Option(help="Keep the state here, and go on from it if it exists.")
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Start afresh after a signal.")
    ] = False,
    uneven: Uneven = False,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    exit_code: ExitCode = False,
) -> None:
    """Answer each `value` or `time,value` line of standard input with a line of JSON."""
    from jaxkpss.cli.spelling import scenarios
    from jaxkpss.monitoring.watcher import Watcher
    from jaxkpss.storage import files
    from jaxkpss.tables import reader

    reader.Options(decimal=decimal, date_order=date_order)  # checks them
    console.check_outputs(state, inputs=(design,))
    with contextlib.nullcontext() if state is None else files.exclusive(state, "watcher"):
        stream = _stream(
            state, design, chart, alpha=alpha, arl=arl, nulls=scenarios(null, "--null")
        )
        watcher = Watcher(stream, log=log, restart=restart, uneven=uneven, tell=console.tell)
        session = _Session(watcher, state, decimal, date_order)
        if stream.design.arl is not None and not watcher.t:
            from jaxkpss.design.design import describe_promise

            console.tell(f"Note: {describe_promise(stream.design)}")
        try:
            session.follow()
        except InputError as error:
            if not (exit_code and session.signalled):
                raise
            console.tell(f"Error: {error}")  # the signal is announced once, so its code goes first
    if exit_code and session.signalled:
        raise typer.Exit(console.SIGNALLED)
