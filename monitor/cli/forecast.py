"""The forecast commands."""

import typer

app = typer.Typer()
