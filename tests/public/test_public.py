"""The public names: their list, their signatures and their docstrings.

`python tests/public/test_public.py` prints today's list. A line of released.txt is a promise, and
never changes. A name that is meant to be public goes into current.txt; any other needs a `_`.
"""

import dataclasses
import doctest
import enum
import functools
import inspect
import re
from pathlib import Path

import pytest

import flowopt as fo

HERE = Path(__file__).parent
METHOD_MODULES = ("flows", "algorithms", "schemes")
NOT_METHODS = {"flows.vector_field", "schemes.register", "schemes.registered", "schemes.Tableau"}


def exported():
    """Every name in `flowopt` and in the modules that it exports."""
    found = {}
    for name in fo.__all__:
        thing = getattr(fo, name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{inner}": getattr(thing, inner) for inner in thing.__all__}
        else:
            found[name] = thing
    return found


@functools.cache
def returned():
    """The classes that are not exported, but are what an exported function gives."""
    ball, descent = fo.flows.heavy_ball("x^2"), fo.algorithms.gradient_descent("x^2")
    examples = {
        "<inertial flow>": ball,
        "<hamiltonian flow>": fo.flows.hamiltonian(),
        "<modified flow>": fo.modified_flow(descent),
        "<weighted objective>": fo.weighted("x^2"),
        "<weighted linearization>": fo.weighted_linearization("x^2", 1),
        "<derivation>": descent.derivation,
        "<convergence>": fo.convergence(fo.iterate(descent, 1, 0.1)),
    }
    return {name: type(example) for name, example in examples.items()}


def members(cls):
    """Those that flowopt gives it, by name; a field is None."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    found = {name: inspect.getattr_static(cls, name) for name in names}
    found |= {
        name: None
        for base in cls.__mro__
        if is_ours(base)
        for name in inspect.get_annotations(base)
    }
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("flowopt")


def arguments(function):
    """Each as it is spelled in a signature, with no annotation."""
    signature = inspect.signature(function)
    return [
        formal.replace(annotation=formal.empty)
        for formal in signature.parameters.values()
        if formal.name != "self" and not formal.name.startswith("_")
    ]


def spelled(function):
    return str(inspect.Signature(arguments(function)))


def is_built_by_users(name, cls):
    return name in ("Objective", "Flow", "Algorithm", "schemes.Tableau")


def as_function(member):
    member = getattr(member, "__func__", member)
    return member if inspect.isfunction(member) else None


def listing():
    lines = {}
    for name, thing in (exported() | returned()).items():
        if inspect.isclass(thing):
            lines[name] = spelled(thing) if is_built_by_users(name, thing) else ""
            for inner, member in members(thing).items():
                lines[f"{name}.{inner}"] = spelled(f) if (f := as_function(member)) else ""
        else:
            lines[name] = spelled(thing) if inspect.isfunction(thing) else ""
    return [name + signature for name, signature in sorted(lines.items())]


def read(name):
    return (HERE / name).read_text("utf-8").splitlines()


def test_the_public_names_and_signatures_are_those_listed():
    assert listing() == read("current.txt")


def parsed(line):
    """A name, with (kind, name, default) for each of its arguments."""
    name, _, rest = line.partition("(")
    found, kind = [], "either"
    for part in re.findall(r"(?:[^,()']|\([^()]*\)|'[^']*')+", rest[:-1]):
        formal, _, default = part.strip().partition("=")
        if formal.startswith("*"):
            kind = "keyword"
        if formal not in ("*", "/"):
            found.append((kind, formal, default))
    return name, found


# Defaults that are now None, which stands for the released value wherever a call could give one.
WIDENED = {("simulate", "atol"), ("Flow", "name")}


@pytest.mark.parametrize("line", read("released.txt"), ids=lambda line: line.partition("(")[0])
def test_a_released_call_still_works(line):
    name, then = parsed(line)
    now = dict(map(parsed, read("current.txt")))[name]
    in_order = [formal for kind, formal, _ in then if kind == "either"]
    assert [formal for kind, formal, _ in now if kind == "either"][: len(in_order)] == in_order
    defaults = {formal: default for _, formal, default in now}
    for _, formal, default in then:
        if formal.startswith("**") and formal not in defaults:
            continue  # its options have been spelled out
        assert formal in defaults
        assert defaults.pop(formal) == default or not default or (name, formal) in WIDENED
    assert all(default or formal.startswith("*") for formal, default in defaults.items())


def sections(doc):
    return re.findall(r"^(\w[\w ]*)\n-{3,}$", doc, re.M)


def check_parameters(function, doc):
    described = " ".join(re.findall(r"^([*\w][\w*, ]*?)(?: : .*)?$", doc, re.M))
    for formal in arguments(function):
        assert "Parameters" in sections(doc)
        assert re.search(rf"\b{formal.name}\b", described), f"{formal.name} is not described"


DOCUMENTED = {
    name: thing
    for name, thing in (exported() | returned()).items()
    if inspect.isclass(thing) or inspect.isfunction(thing)
}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_is_whole(name):
    thing = DOCUMENTED[name]
    doc = inspect.cleandoc(thing.__doc__ or "")
    assert "Examples" in sections(doc) and ">>>" in doc
    if inspect.isfunction(thing):
        check_parameters(thing, doc)
        assert "Returns" in sections(doc)
    elif is_built_by_users(name, thing):
        check_parameters(thing, doc)
    elif dataclasses.is_dataclass(thing) and not issubclass(thing, enum.Enum):
        assert "Attributes" in sections(doc)
    for inner, member in members(thing).items() if inspect.isclass(thing) else ():
        if isinstance(member, property | functools.cached_property):
            assert member.__doc__, inner
        elif function := as_function(member):
            assert function.__doc__, inner
            check_parameters(function, inspect.cleandoc(function.__doc__))
    if name.partition(".")[0] in METHOD_MODULES and name not in NOT_METHODS:
        assert re.search(r"=.*^Assumptions: .*^Guarantee: .*^References\n-+$", doc, re.M | re.S)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_examples_of_a_docstring_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = DOCUMENTED[name]
    parts = [thing, *(vars(thing).values() if inspect.isclass(thing) else ())]
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for part in parts:
        doc = getattr(getattr(part, "__func__", part), "__doc__", None) or ""
        if ">>>" in doc:
            runner.run(doctest.DocTestParser().get_doctest(doc, {}, name, name, 0))
    if name.startswith("plot."):
        from matplotlib import pyplot

        pyplot.close("all")
    assert runner.tries and not runner.failures


if __name__ == "__main__":
    print("\n".join(listing()))
