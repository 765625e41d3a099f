"""Where the release under test is, and where today's tree and build are."""

import os
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
RELEASE = Path(os.environ["RELEASE"])
BUILD = Path(os.environ["PCPU_BUILD"])
