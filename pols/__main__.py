from pols.cli import main

main()
