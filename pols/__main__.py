from pols.cli import main

main(prog_name="pols")
