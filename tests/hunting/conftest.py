import sys
from pathlib import Path

# The hunt is not installed. The checkout comes last, so that an installed wheel is still the theorycheck under test.
sys.path.append(str(Path(__file__).parents[2]))
