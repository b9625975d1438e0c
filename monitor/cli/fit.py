"""The fit commands."""

import typer

app = typer.Typer()
