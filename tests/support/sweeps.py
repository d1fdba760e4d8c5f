"""A sweep held against single solutions."""

import math
from itertools import product

import pytest

import statemodel
from statemodel.diagnostics import faults_in


def assert_rows_match(model, grid, times, **options):
    rows = iter(model.sweep(grid, times=times, errors=True, **options).rows)
    for values in product(*grid.values()):
        found = [next(rows) for _ in times or [None]]
        try:
            varied = model.with_parameters(dict(zip(grid, values, strict=True)))
            result = varied.solve(times, **options)
        except statemodel.ModelError as failure:
            assert faults_in(failure)[0].message in found[0]["error"]
            continue
        assert {name: found[0][name] for name in varied.parameters} == varied.parameters
        for name, measure in result.items():
            for row, truth in zip(found, measure.value if measure.times else [measure.value], strict=False):
                if truth is None or math.isinf(truth):
                    assert row[name] == truth, name
                else:
                    assert abs(row[name] - truth) <= row[f"{name}.error"] + measure.error, (name, values)
                    assert row[name] == pytest.approx(truth, rel=2e-9, abs=1e-250), (name, values)
    assert next(rows, None) is None
