import sys

from benchmarks import measure
from benchmarks.study_onboard import PARTS, main

if sys.argv[1:2] != ["ride"] and (unknown := set(sys.argv[1:]) - set(PARTS)):
    sys.exit(f"There is no part {min(unknown)!r}. Choose from: {', '.join(PARTS)}")
main(sys.argv[1:] or PARTS)
sys.exit(bool(measure.missed))
