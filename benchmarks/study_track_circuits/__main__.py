import sys

from benchmarks import measure
from benchmarks.study_track_circuits import main

main()
sys.exit(bool(measure.missed))
