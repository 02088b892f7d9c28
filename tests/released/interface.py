"""Describe what programs are written against. Any release's Python can run this file."""

import inspect
import json
from importlib.resources import files

import click

import kerbwatch_exporters
from kerbwatch.cli import cli


def describe():
    context = click.Context(cli)
    commands = {name: cli.get_command(context, name) for name in cli.list_commands(context)}
    functions = {name: getattr(kerbwatch_exporters, name) for name in kerbwatch_exporters.__all__}
    return {
        "commands": {name: _parameters(command) for name, command in commands.items()},
        "python": {name: _arguments(value) for name, value in functions.items()},
        "alert": json.loads((files("kerbwatch.alerts") / "alert.schema.json").read_text()),
    }


def _parameters(command):
    described = {}
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    for parameter in command.params:
        place = [f"argument {arguments.index(parameter)}"] if parameter in arguments else None
        for name in place or [*parameter.opts, *parameter.secondary_opts]:
            described[name] = {
                "required": parameter.required,
                "takes_value": not getattr(parameter, "is_flag", False),
                "repeats": parameter.multiple or parameter.nargs == -1,
                "choices": sorted(map(str, getattr(parameter.type, "choices", ()))),
            }
    return described


def _arguments(function):
    if inspect.isclass(function):
        return []
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


if __name__ == "__main__":
    print(json.dumps(describe(), sort_keys=True))
