"""The loss commands."""

import typer

app = typer.Typer()
