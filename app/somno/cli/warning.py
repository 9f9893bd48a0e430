"""Warnings, on standard error."""

import click


def warn(*warnings: str) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
