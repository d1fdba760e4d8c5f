from statemodel.cli import main

main()
