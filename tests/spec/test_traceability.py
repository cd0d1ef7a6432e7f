"""The specification and its tests name each other."""

import ast
import re
from pathlib import Path

import pytest

import msbirth
from msbirth.testing import checks

HERE = Path(__file__).parent
PAGES = [page.read_text("utf-8") for page in sorted((HERE.parents[1] / "spec").glob("*.md"))]
MODULES = [path.read_text("utf-8") for path in HERE.glob("test_*.py") if path != Path(__file__)]


def properties(pages):
    """(number, the tests that it names)"""
    for page in pages:
        for number, text in re.findall(r"^### (\w+)\.(.*?)(?=^#|\Z)", page, re.M | re.S):
            yield number, re.findall(r"`(test_\w+)`", text.partition("\nTests:")[2])


def citations(modules):
    """(test, the numbers in its `spec` marks)"""
    for node in (node for source in modules for node in ast.parse(source).body):
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test_"):
            marks = [each for each in node.decorator_list if "mark.spec(" in ast.unparse(each)]
            yield node.name, [number for mark in marks for number in mark.args[0].value.split()]


def faults(pages, modules):
    stated, tests = list(properties(pages)), list(citations(modules))
    named = {(number, test) for number, names in stated for test in names}
    cited = {(number, test) for test, numbers in tests for number in numbers}
    numbers = [number for number, _ in stated]
    return [
        *(f"{number} stands twice" for number in set(numbers) if numbers.count(number) > 1),
        *(f"{number} has no test" for number, names in stated if not names),
        *(f"{test} cites no property" for test, cites in tests if not cites),
        *(f"{number} names {test}, which does not cite it" for number, test in named - cited),
        *(f"{test} cites {number}, which does not name it" for number, test in cited - named),
    ]


def test_every_property_has_a_test_and_every_test_a_property():
    assert list(properties(PAGES))
    assert faults(PAGES, MODULES) == []


@pytest.mark.parametrize(
    ("page", "module", "fault"),
    [
        ("### Z1. New\nNo test.", "", "Z1 has no test"),
        ("### Z1. New\nTests: `test_gone`", "", "Z1 names test_gone"),
        ("", "def test_new(): ...", "test_new cites no property"),
        ("", "@pytest.mark.spec('K1')\ndef test_new(): ...", "test_new cites K1"),
    ],
)
def test_a_gap_is_noticed(page, module, fault):
    (found,) = set(faults([*PAGES, page], [*MODULES, module])) - set(faults(PAGES, MODULES))
    assert found.startswith(fault)


def test_the_kit_checks_the_conformance_properties_under_their_titles():
    plugins = [
        "gate",
        "memoize",
        "smc",
        "gibbs",
        "posterior",
        msbirth.Position(noise_std=[1, 1]),
        object(),
    ]
    checked = {(each.number, each.title) for plugin in plugins for each in checks(plugin)}
    assert checked == set(re.findall(r"^### (C\d+)\. It (.*)$", "\n".join(PAGES), re.M))


def test_every_cross_reference_exists():
    text = "\n".join(PAGES)
    defined = re.findall(r"^(?:### |\*\*|\| )([A-Z]\d+)[. ]", text, re.M)
    assert set(re.findall(r"\b[CDEKRSTVX]\d+\b", text)) <= set(defined)
