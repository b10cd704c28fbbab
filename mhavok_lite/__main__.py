"""``python -m mhavok_lite`` is the ``mhavok`` command."""

from .cli import main

raise SystemExit(main())
