"""Judge hand-written models by differential evolution: python -m benchmarks.own_models"""

import argparse
import sys
from collections import Counter

from benchmarks.own_models.judge import LESSER, WRONG, judged
from benchmarks.own_models.seen import SEEN
from benchmarks.own_models.unseen import UNSEEN

MOST_LESSER = 0.01


def main() -> None:
    kinds = {kind.__name__: kind for kind in (*SEEN, *UNSEEN)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20, help="of each kind; 3 take about a minute")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=list(kinds), default=list(kinds))
    arguments = parser.parse_args()

    total: Counter[str] = Counter()
    for name in arguments.kinds:
        results = judged(kinds[name](), arguments.rows, arguments.seed)
        total.update(results.verdict)
        print(f"{name:18}{results.status.value_counts().to_dict()}", flush=True)
        for row, result in results[results.verdict != ""].iterrows():
            print(
                f"  row {row}: {result.verdict}; {result.status} {result.profit:.8g}, judge {result.best:.8g}"
            )
    wrong = sum(total[each] for each in WRONG)
    print(f"{total.total()} rows: {wrong} wrong, {total[LESSER]} lesser peaks, {total['failed']} failed")
    sys.exit(int(wrong > 0 or total[LESSER] > MOST_LESSER * total.total()))


if __name__ == "__main__":
    main()
