from trialwise.cli import main

raise SystemExit(main())
