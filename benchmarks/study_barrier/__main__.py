import sys

from benchmarks.measure import missed
from benchmarks.study_barrier import PARTS, main

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"there is no part {min(unknown)!r}. Choose from: {', '.join(PARTS)}")
main(sys.argv[1:])
sys.exit(bool(missed))
