import sys

from benchmarks import measure
from benchmarks.study_das import main

if __name__ == "__main__":
    main()
    sys.exit(bool(measure.missed))
