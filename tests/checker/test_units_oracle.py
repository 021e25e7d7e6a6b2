"""No claim is false and nearly every status is right, in any units. DCSOLVE_ORACLE_CASES sets the number of draws."""

import os
from collections import Counter

from tests.checker.units_oracle.families import drawn, family_of
from tests.checker.units_oracle.judge import outcome

CASES = int(os.environ.get("DCSOLVE_ORACLE_CASES", "60"))
RIGHT_SHARE = 0.97


def test_no_claim_is_false_and_nearly_every_status_is_right():
    outcomes = {seed: outcome(drawn(seed)) for seed in range(CASES)}

    def listed(grade):
        return [f"{seed} {family_of(seed)}: {found.reason}" for seed, found in outcomes.items() if found.grade == grade]

    print(dict(Counter(found.grade for found in outcomes.values())))
    assert not listed("false"), "\n".join(listed("false"))
    assert len(listed("right")) >= RIGHT_SHARE * CASES, "\n".join(listed("other"))
