"""Measure the speed targets, each as a ratio within this run. Exits 1 on a miss."""

import argparse
import sys


def main() -> int:
    # Imported here, since every process of the bare relay imports this file again.
    from batch import batch_rows
    from dashboard import dashboard_rows
    from footprint import footprint_rows
    from hops import hop_rows, launch_rows, operator_rows
    from relayed import relayed_rows
    from rival import rival_rows
    from table import HEADER
    from wire import wire_rows

    groups = {
        "hops": hop_rows,
        "operator": operator_rows,
        "dashboard": dashboard_rows,
        "launch": launch_rows,
        "batch": batch_rows,
        "wire": wire_rows,
        "relayed": relayed_rows,
        "rival": rival_rows,
        "footprint": footprint_rows,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"some of {', '.join(groups)}; all by default")
    chosen = parser.parse_args().groups or list(groups)
    if unknown := set(chosen) - set(groups):
        parser.error(f"no such group: {', '.join(sorted(unknown))}")
    print(HEADER)
    missed = False
    for name in chosen:
        for row in groups[name]():
            print(row, flush=True)
            missed |= not row.holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
