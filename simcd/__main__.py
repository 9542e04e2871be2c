from simcd.cli import main

main(prog_name="simcd")
