"""The exact answers and recordings kept beside the checkout."""

import runpy

import pytest

import msbirth


@pytest.mark.parametrize("rule", ["normalized", "posterior"])
def test_every_exact_case_holds(shared, rule):
    check = runpy.run_path(str(shared / "tools" / "check_cases.py"))
    folders = sorted((shared / "cases").iterdir())
    assert folders
    for folder in folders:
        default = ("hybrid", msbirth.Hybrid(), (0.25, 0.35, 0.1))
        for name, evaluator, limits in [*check["evaluators"](folder.name), default]:
            errors = check["errors"](folder, evaluator, rule)
            assert all(map(float.__le__, map(float, errors), limits)), (folder.name, name, errors)
