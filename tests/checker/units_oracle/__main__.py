"""Count dcsolve's false and right answers by family, or write out one draw: python -m tests.checker.units_oracle."""

import argparse
import json
import time
from collections import Counter, defaultdict
from pathlib import Path

import yaml

from tests.checker.units_oracle.families import FAMILIES, drawn, family_of
from tests.checker.units_oracle.judge import Outcome, outcome

GRADES = ("false", "right", "other", "raised")


def graded(draw):
    try:
        return outcome(draw)
    except Exception as error:
        return Outcome("raised", repr(error))


def count(seeds, shown):
    counts, seconds = defaultdict(Counter), Counter()
    for seed in seeds:
        started, family, draw = time.process_time(), family_of(seed), drawn(seed)
        grade, reason = graded(draw)
        for name in (family, "all"):
            counts[name][grade] += 1
            seconds[name] += time.process_time() - started
        if grade in shown:
            print(f"{grade} {seed} {family} [{draw.kind}] {'certify' if draw.point else 'solve'}: {reason}", flush=True)
    print(f"{'family':20}" + "".join(f"{word:>8}" for word in (*GRADES, "CPU s")))
    for name in (name for name in (*FAMILIES, "all") if name in counts):
        print(f"{name:20}" + "".join(f"{counts[name][grade]:8}" for grade in GRADES) + f"{seconds[name]:8.1f}")
    print(f"{'':20}" + "".join(f"{counts['all'][grade] / len(seeds):8.1%}" for grade in GRADES))


def dump(seed, folder):
    draw = drawn(seed)
    folder.mkdir(parents=True, exist_ok=True)
    text = yaml.safe_dump(draw.problem, sort_keys=False, default_flow_style=None, width=120)
    (folder / f"{seed}.yaml").write_text(text)
    print(f"# {folder / f'{seed}.yaml'}: {family_of(seed)} [{draw.kind}], right: {' or '.join(draw.right)}\n{text}")
    for name, point in (("point", draw.point), ("optimum", draw.optimum)):
        if point:
            (path := folder / f"{seed}-{name}.json").write_text(json.dumps(point))
            print(f"# {path}: {json.dumps(point)}")
    print("# {}: {}".format(*graded(draw)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200, help="how many seeds; the families take them in turn")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES, help="skip the others' seeds")
    parser.add_argument("--show", nargs="*", choices=GRADES, default=("false", "raised"), help="list these draws")
    parser.add_argument("--dump", nargs=2, metavar=("SEED", "FOLDER"), help="write one draw's problem and points")
    options = parser.parse_args()
    if options.dump:
        dump(int(options.dump[0]), Path(options.dump[1]))
    else:
        seeds = range(options.first, options.first + options.cases)
        count([seed for seed in seeds if family_of(seed) in options.families], options.show)


if __name__ == "__main__":
    main()
