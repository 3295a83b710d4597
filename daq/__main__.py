from daq.cli.main import main

main()
