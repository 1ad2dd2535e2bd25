from trialwise_app.cli import main

raise SystemExit(main())
