"""A spawned process cannot import a package's __main__, so the work is in another module."""

from simcd.bench.speed.measurements import main

main()
