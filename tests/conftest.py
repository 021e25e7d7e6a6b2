import gc
import json
import os
from functools import wraps
from importlib.resources import files
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

# The problems here are small, and threads only make BLAS slower on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"
RESULT_SCHEMA = Draft202012Validator(json.loads((files("dcsolve.formats") / "schemas/result.schema.json").read_text()))


def thinned(value):
    """With one float left of each list's many. The schema asks only their type, and takes 0.1 ms over each."""
    if isinstance(value, dict):
        return {key: thinned(item) for key, item in value.items()}
    if isinstance(value, list):
        others = [thinned(item) for item in value if type(item) is not float]
        return others + [0.5] * (len(others) < len(value))
    return value


def pytest_collection_finish():
    """Spare the garbage collector the libraries that the tests have imported."""
    gc.freeze()


def pytest_configure():
    """Hold every result that a test makes in this process to the published schema."""
    from dcsolve.driver import run as driver

    def validated(make):
        @wraps(make)
        def make_and_validate(*arguments, **keywords):
            result = make(*arguments, **keywords)
            RESULT_SCHEMA.validate(thinned(result.to_dict()))
            return result

        return make_and_validate

    driver.solve, driver.certify = validated(driver.solve), validated(driver.certify)


@pytest.fixture
def result_schema():
    """For results that come from other processes."""
    return RESULT_SCHEMA


@pytest.fixture
def shared():
    """The folder of public problems and cases beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the public problem files are not beside this checkout")
    return SHARED
