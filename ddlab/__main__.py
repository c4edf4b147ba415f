"""`python -m ddlab`, for when the `ddlab` script is not on the PATH."""

from ddlab.cli.main import main

raise SystemExit(main())
