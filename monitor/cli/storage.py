"""The commands about stored data."""

import typer

app = typer.Typer()
