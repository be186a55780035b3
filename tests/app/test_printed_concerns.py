"""What `evi fit` prints of a concern."""

import subprocess

from tests.support.asking import AWKWARD
from tests.support.service import EVI, environment


def test_a_concern_is_printed_once_with_its_fixes_beneath_it():
    command = [EVI, "fit", AWKWARD / "sentinel999.csv", "--label", "y"]
    variables = environment() | {"COLUMNS": "1000"}
    lines = subprocess.run(
        command, env=variables, capture_output=True, text=True, timeout=120
    ).stdout.splitlines()
    (place,) = (i for i, line in enumerate(lines) if "holds 999" in line)
    assert [line.strip() for line in lines[place + 1 : place + 5]] == [
        "- Read 999 in 'age' as missing:",
        "--read missing_in=age:999",
        "- These are real values:",
        "--accept missing_code:age",
    ]
