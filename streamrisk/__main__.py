from streamrisk.cli.main import main

main()
