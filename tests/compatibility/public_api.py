"""Describe what the reference and the command line show, as plain data.

Run ``python tests/compatibility/public_api.py NAME`` on a release to pin its API in
``released/NAME.json``.
"""

import argparse
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import mne_cyclo
from mne_cyclo.cli.main import make_parser

RELEASED = Path(__file__).parent / "released"


def describe_default(value):
    return repr(value).replace(repr(mne_cyclo.__version__), "__version__")


def describe_parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": describe_default(p.default)})
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def is_public_member(cls, name):
    """Tell this package's own public members from inherited and from internal ones."""
    owner = next((base for base in cls.__mro__ if name in vars(base)), None)
    if owner is None:  # An enumeration lists the names of its metaclass too.
        return False
    is_ours = owner.__module__.startswith("mne_cyclo") or name in ("fit_transform", "get_params")
    # The reference shows no member that lacks a docstring, such as a constant.
    member = vars(owner)[name]
    doc = inspect.getdoc(getattr(cls, name)) if hasattr(member, "__get__") else None
    is_internal = not doc or ":meta private:" in doc
    is_generated = name.startswith("set_") and name.endswith("_request")
    return is_ours and not (name.startswith("_") or is_internal or is_generated)


def documented_attributes(cls):
    section = inspect.getdoc(cls).partition("Attributes\n----------\n")[2].partition("\n---")[0]
    entries = [line for line in section.splitlines() if " : " in line and line[0] != " "]
    return sorted(name for line in entries for name in line.split(" : ")[0].split(", "))


def describe(value):
    if inspect.isclass(value):
        names = [name for name in dir(value) if is_public_member(value, name)]
        described = {
            "members": {name: describe(getattr(value, name)) for name in sorted(names)},
            "attributes": documented_attributes(value),
        }
        if "Parameters\n---" in inspect.getdoc(value):  # Users do not construct a result.
            described["parameters"] = describe_parameters(value)
        return described
    return {"parameters": describe_parameters(value)} if inspect.isroutine(value) else {}


def public_names():
    """Give the names in the reference, and the functions that the manual shows beside a load."""
    reference = (Path(mne_cyclo.__file__).parents[1] / "docs" / "api.rst").read_text()
    names = re.findall(r"^   ([\w.]+)$", reference, re.MULTILINE)
    datasets = [name.removesuffix(".load") for name in names if name.endswith(".load")]
    names += [f"{name}.{function}" for name in datasets for function in ("data_path", "has_data")]
    return sorted(f"mne_cyclo.{name}" for name in names)


def look_up(dotted_name):
    module, _, name = dotted_name.rpartition(".")
    return getattr(importlib.import_module(module), name)


def describe_commands():
    # argparse has no public way to list a parser's arguments.
    actions = make_parser()._actions  # noqa: SLF001
    (commands,) = (action for action in actions if action.nargs == argparse.PARSER)
    parsers = {"": [action for action in actions if action is not commands]}
    parsers |= {name: parser._actions for name, parser in commands.choices.items()}  # noqa: SLF001
    return {
        command: {
            flag: {
                "nargs": action.nargs,
                "required": action.required,
                "default": repr(action.default),
                "choices": None if action.choices is None else list(action.choices),
            }
            for action in own_actions
            for flag in action.option_strings or [action.dest]
        }
        for command, own_actions in parsers.items()
    }


if __name__ == "__main__":
    names = {name: describe(look_up(name)) for name in public_names()}
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in names.items()]
    commands = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in describe_commands().items()]
    parts = (",\n".join(part) for part in (lines, commands))
    with (RELEASED / f"{sys.argv[1]}.json").open("x") as file:
        file.write('{{"names": {{\n{}\n}}, "commands": {{\n{}\n}}}}\n'.format(*parts))
