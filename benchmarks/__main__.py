"""Run each bench_NAME.py, or those whose NAME starts as given, in a process of its own."""

import subprocess
import sys
from pathlib import Path


def main(wanted: list[str]) -> int:
    known = sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*")
    )
    names = [name for name in known if name.startswith(tuple(wanted) or "")]
    if not names:
        sys.exit(f"No such benchmark. Known: {', '.join(known)}")
    broken = 0
    for name in names:
        print(f"\n## {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.bench_{name}"]
        broken += bool(subprocess.run(command, check=False).returncode)
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
