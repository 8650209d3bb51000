"""`python -m eegfmri_app`, the same as the `eegfmri-app` command."""

import sys

from eegfmri_app.cli import main

if __name__ == "__main__":
    sys.exit(main())
